// Package lookup fetches a call's attributes from a database or a web service.
package lookup

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"pbxmate/internal/cache"
	"pbxmate/internal/database"
	"pbxmate/internal/fault"
	"pbxmate/sipedge/rules/variable"
)

const (
	maxEntries = 10_000
	maxRunning = 1000
)

var errBusy = errors.New("too many lookups are waiting for an answer")

// source is where answers come from.
type source interface {
	// arguments is all that the answer depends on.
	arguments(*variable.Scope) ([]string, error)
	fetch(ctx context.Context, db *database.DB, arguments []string) (variable.Attributes, error)
}

// Lookup is one rule's source, with its cache.
type Lookup struct {
	source   source
	timeout  time.Duration
	lifetime time.Duration
	answers  *cache.Cache[string, variable.Attributes]
}

func newLookup(timeout, lifetime time.Duration) *Lookup {
	bounds := cache.Options{Part: fault.Edge, MaxLoads: maxRunning}
	if lifetime > 0 {
		bounds.Size = maxEntries
	}
	return &Lookup{timeout: timeout, lifetime: lifetime, answers: cache.New[string, variable.Attributes](bounds)}
}

type entry = cache.Entry[variable.Attributes]

// Question is a lookup with its variables filled in.
type Question struct {
	Key       string // the same for the same question
	arguments []string
	err       error
}

// Answer is what a lookup found, which may be nothing. It is shared: do not change it.
type Answer struct {
	Attributes variable.Attributes
	Err        error
}

// Outcome is the value of $lookup.
func (a Answer) Outcome() string {
	switch {
	case a.Err != nil:
		return "failed"
	case len(a.Attributes) == 0:
		return "empty"
	default:
		return "found"
	}
}

// Question fills in the variables.
func (l *Lookup) Question(scope *variable.Scope) Question {
	arguments, err := l.source.arguments(scope)
	var key strings.Builder
	for _, argument := range arguments {
		fmt.Fprintf(&key, "%d:%s", len(argument), argument)
	}
	return Question{Key: key.String(), arguments: arguments, err: err}
}

// Cached answers without waiting, if it can.
func (l *Lookup) Cached(q Question) (Answer, bool) {
	found, ok := l.answers.Fresh(q.Key)
	return Answer{Attributes: found.Value}, ok
}

// Fetch waits for the answer, no longer than the timeout. With a cache, calls
// that ask the same at once share one request. A failure is never cached.
func (l *Lookup) Fetch(ctx context.Context, log *slog.Logger, db *database.DB, q Question) Answer {
	if q.err != nil {
		return Answer{Err: q.err}
	}

	// A driver may be slow to notice its deadline, so the call keeps its own.
	waiting, cancel := context.WithTimeout(context.Background(), l.timeout)
	defer cancel()

	found := l.answers.Get(waiting, log, q.Key, func(entry) entry { return l.load(ctx, db, q) })
	switch {
	case errors.Is(found.Err, cache.ErrBusy):
		return Answer{Err: errBusy}
	case found.Err != nil && waiting.Err() != nil:
		return Answer{Err: fmt.Errorf("no answer in %v", l.timeout)}
	default:
		return Answer{Attributes: found.Value, Err: found.Err}
	}
}

func (l *Lookup) load(ctx context.Context, db *database.DB, q Question) entry {
	ctx, cancel := context.WithTimeout(ctx, l.timeout)
	defer cancel()

	attributes, err := l.source.fetch(ctx, db, q.arguments)
	if err != nil {
		return entry{Err: err}
	}
	return entry{Value: attributes, Expires: time.Now().Add(l.lifetime)}
}
