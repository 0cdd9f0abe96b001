// Package lookup fetches a call's attributes from a database or a web service.
package lookup

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"pbxmate/internal/database"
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

	mu      sync.Mutex
	entries map[string]*entry
	running int
}

// entry is an answer, or the promise of one.
type entry struct {
	done    chan struct{}
	answer  Answer
	expires time.Time // zero while it is being fetched
}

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
	l.mu.Lock()
	defer l.mu.Unlock()
	if e := l.entries[q.Key]; e != nil && time.Now().Before(e.expires) {
		return e.answer, true
	}
	return Answer{}, false
}

// Fetch waits for the answer, no longer than the timeout. With a cache, calls
// that ask the same at once share one request. A failure is never cached.
func (l *Lookup) Fetch(ctx context.Context, db *database.DB, q Question) Answer {
	if q.err != nil {
		return Answer{Err: q.err}
	}
	e := l.start(ctx, db, q)
	if e == nil {
		return Answer{Err: errBusy}
	}
	// A driver may be slow to notice its deadline, so the call keeps its own.
	select {
	case <-e.done:
		return e.answer
	case <-time.After(l.timeout):
		return Answer{Err: fmt.Errorf("no answer in %v", l.timeout)}
	}
}

func (l *Lookup) start(ctx context.Context, db *database.DB, q Question) *entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	if e := l.entries[q.Key]; e != nil && (e.expires.IsZero() || time.Now().Before(e.expires)) {
		return e
	}
	if l.running >= maxRunning {
		return nil
	}
	l.running++
	e := &entry{done: make(chan struct{})}
	if l.lifetime > 0 {
		l.makeRoom()
		l.entries[q.Key] = e
	}
	go func() {
		ctx, cancel := context.WithTimeout(ctx, l.timeout)
		defer cancel()
		attributes, err := l.source.fetch(ctx, db, q.arguments)
		if err != nil {
			attributes = nil
		}
		l.finish(q, e, Answer{attributes, err})
	}()
	return e
}

// makeRoom drops a random entry from a full cache.
func (l *Lookup) makeRoom() {
	for key := range l.entries {
		if len(l.entries) < maxEntries {
			return
		}
		delete(l.entries, key)
	}
}

func (l *Lookup) finish(q Question, e *entry, answer Answer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.running--
	e.answer, e.expires = answer, time.Now().Add(l.lifetime)
	if answer.Err != nil && l.entries[q.Key] == e {
		delete(l.entries, q.Key)
	}
	close(e.done)
}
