package agent

import (
	"context"
	"sync"
	"time"

	"pbxmate/sipedge"
)

// How long a walk over the calls or the trunks is reused, for each one of them. A small
// edge is always shown fresh, and a large one spends a few percent of a core however often it is asked.
const (
	keepPerCall  = 50 * time.Microsecond
	keepPerTrunk = 500 * time.Microsecond
	keepPerLeg   = time.Millisecond
	keepAtMost   = 15 * time.Second
)

// listingTimeout is how long a scrape or the page waits for Redis or the event socket.
const listingTimeout = time.Second

// kept reuses answers that are costly to work out. Its zero value is ready.
type kept[T any] struct {
	mu      sync.Mutex
	answers map[string]T
}

func (k *kept[T]) get(question string, keep time.Duration, answer func() T) T {
	k.mu.Lock()
	defer k.mu.Unlock()
	if known, ok := k.answers[question]; ok {
		return known
	}
	fresh := answer()
	if keep < 100*time.Millisecond {
		return fresh
	}
	if k.answers == nil {
		k.answers = map[string]T{}
	}
	k.answers[question] = fresh
	time.AfterFunc(min(keep, keepAtMost), func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		delete(k.answers, question)
	})
	return fresh
}

func (a *Agent) keepTimes() (ofCalls, ofTrunks time.Duration) {
	calls, trunks := a.edge.Size()
	return time.Duration(calls) * keepPerCall, time.Duration(trunks) * keepPerTrunk
}

func (a *Agent) keptStatus() *sipedge.Status {
	ofCalls, ofTrunks := a.keepTimes()
	return a.observability.status.get("", max(ofCalls, ofTrunks), a.edge.Status)
}

func (a *Agent) keptTrunks() sipedge.Trunks {
	_, ofTrunks := a.keepTimes()
	return a.observability.trunks.get("", ofTrunks, func() sipedge.Trunks {
		ctx, cancel := context.WithTimeout(context.Background(), listingTimeout)
		defer cancel()
		return a.edge.Trunks(ctx)
	})
}
