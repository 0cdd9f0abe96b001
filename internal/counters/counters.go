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
func (b *ByReason) Add(reason string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.counts == nil {
		b.counts = Counts{}
	}
	b.counts[reason]++
}

// Counts returns a copy of the counts so far.
func (b *ByReason) Counts() Counts {
	b.mu.Lock()
	defer b.mu.Unlock()
	counts := Counts{}
	maps.Copy(counts, b.counts)
	return counts
}
