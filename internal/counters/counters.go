// Package counters counts events by a reason from a small fixed set.
package counters

import (
	"maps"
	"sync"
)

// Counts is the number of events for each reason.
type Counts map[string]uint64

// ByReason is safe for concurrent use. Its zero value is ready.
type ByReason struct {
	mu     sync.Mutex
	counts Counts
}

// Add counts one event.
func (t *ByReason) Add(reason string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = Counts{}
	}
	t.counts[reason]++
}

// Counts returns a copy of the counts so far.
func (t *ByReason) Counts() Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := Counts{}
	maps.Copy(counts, t.counts)
	return counts
}
