// Package limit counts calls, and refuses those beyond max_calls, max_cps or max_cpm.
package limit

import (
	"slices"
	"sync"
	"time"
)

// The reasons for a refusal: the keys of the limits.
const (
	MaxCalls = "max_calls"
	MaxCPS   = "max_cps"
	MaxCPM   = "max_cpm"
)

// Refusal names the limit that a call would have broken.
type Refusal struct {
	Scope      Scope
	Reason     string
	RetryAfter time.Duration // whole seconds, at least one
}

// NewRefusal makes a refusal that will lift after wait, or at an unknown time when that is zero.
func NewRefusal(scope Scope, reason string, wait time.Duration) *Refusal {
	return &Refusal{scope, reason, max(time.Second, (wait + time.Second - 1).Truncate(time.Second))}
}

// Shared counts the calls of every node.
type Shared interface {
	// Admit holds nothing unless it answered without a refusal.
	Admit(call uint64, scopes []Scope) (refusal *Refusal, answered bool)
	Count(call uint64, scopes []Scope)
	Release(call uint64, scope Scope)
}

type key struct {
	kind Kind
	name string
}

// counter is one scope's calls in progress, and its new calls of the last second and minute.
type counter struct {
	calls          int
	second, minute window
}

func (c *counter) expire(now time.Duration) {
	c.second.expire(now)
	c.minute.expire(now)
}

// Limiter is safe for concurrent use. Every Admit or Count takes a slot of its
// own, even for a call that has one: a forked call uses a channel for each branch.
type Limiter struct {
	shared Shared // nil on a single node
	epoch  time.Time

	mu       sync.Mutex
	counters map[key]*counter
}

// New makes a limiter for this node alone.
func New() *Limiter { return &Limiter{epoch: time.Now(), counters: map[key]*counter{}} }

// Share makes the limits hold across nodes. Call it before any other method.
func (l *Limiter) Share(shared Shared) { l.shared = shared }

// Blocks reports whether Admit would wait for the shared store.
func (l *Limiter) Blocks(scopes []Scope) bool {
	return l.shared != nil && slices.ContainsFunc(scopes, Scope.Limited)
}

// Admit takes a slot in every scope, or in none.
func (l *Limiter) Admit(call uint64, scopes []Scope) *Refusal {
	if l.Blocks(scopes) {
		refusal, decided := l.admitShared(call, scopes)
		if decided {
			return refusal
		}
	}

	refusal := l.admitLocal(scopes)
	if refusal == nil && l.shared != nil {
		l.shared.Count(call, scopes)
	}
	return refusal
}

func (l *Limiter) admitLocal(scopes []Scope) *Refusal {
	l.mu.Lock()
	defer l.mu.Unlock()

	refusal := l.check(scopes)
	if refusal == nil {
		l.take(scopes)
	}
	return refusal
}

// admitShared looks at this node's own counts first, of which a store that was away may lack some.
func (l *Limiter) admitShared(call uint64, scopes []Scope) (refusal *Refusal, decided bool) {
	l.mu.Lock()
	refusal = l.check(scopes)
	l.mu.Unlock()
	if refusal != nil {
		return refusal, true
	}

	refusal, decided = l.shared.Admit(call, scopes)
	if decided && refusal == nil {
		l.mu.Lock()
		l.take(scopes)
		l.mu.Unlock()
	}
	return refusal, decided
}

func (l *Limiter) check(scopes []Scope) *Refusal {
	now := time.Since(l.epoch)
	for _, scope := range scopes {
		c := l.counters[key{scope.Kind, scope.Name}]
		if c == nil {
			continue
		}
		c.expire(now)

		if scope.MaxCalls > 0 && c.calls >= scope.MaxCalls {
			return NewRefusal(scope, MaxCalls, 0)
		}
		if wait := c.minute.wait(now, scope.MaxCPM); wait > 0 {
			return NewRefusal(scope, MaxCPM, wait)
		}
		if wait := c.second.wait(now, scope.MaxCPS); wait > 0 {
			return NewRefusal(scope, MaxCPS, wait)
		}
	}
	return nil
}

func (l *Limiter) take(scopes []Scope) {
	now := time.Since(l.epoch)
	for _, scope := range scopes {
		c := l.counter(scope)
		c.calls++
		if scope.MaxCPS > 0 {
			c.second.add(now + time.Second)
		}
		if scope.MaxCPM > 0 {
			c.minute.add(now + time.Minute)
		}
	}
}

func (l *Limiter) counter(scope Scope) *counter {
	at := key{scope.Kind, scope.Name}
	c := l.counters[at]
	if c == nil {
		c = new(counter)
		l.counters[at] = c
	}
	return c
}

// Count takes a slot in every scope whatever the limits, and leaves the rates alone.
func (l *Limiter) Count(call uint64, scopes []Scope) {
	l.mu.Lock()
	for _, scope := range scopes {
		l.counter(scope).calls++
	}
	l.mu.Unlock()
	if l.shared != nil {
		l.shared.Count(call, scopes)
	}
}

// Release frees one slot.
func (l *Limiter) Release(call uint64, scope Scope) {
	if l.shared != nil {
		l.shared.Release(call, scope)
	}

	l.mu.Lock()
	defer l.mu.Unlock()

	at := key{scope.Kind, scope.Name}
	c := l.counters[at]
	if c == nil || c.calls == 0 {
		return
	}

	c.calls--
	if c.calls == 0 && len(c.second) == 0 && len(c.minute) == 0 {
		delete(l.counters, at)
	}
}

// Active is the number of slots that this node holds.
func (l *Limiter) Active(kind Kind, name string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if c := l.counters[key{kind, name}]; c != nil {
		return c.calls
	}
	return 0
}
