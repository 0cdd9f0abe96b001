package events

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// keptEvents is how far back a stream can resume.
const keptEvents = 10_000

// Bus numbers the events, and keeps the latest for the streams. Its publishers ask Listening
// before they make an event, so that a daemon to which nobody listens spends nothing on them.
type Bus struct {
	run       uint64
	listeners atomic.Int64

	mu      sync.Mutex
	forward func(*Event)
	last    uint64        // the sequence of the newest event
	oldest  uint64        // no stream can resume from before this one, since nobody listened
	kept    []*Event      // a ring, by sequence; nil while nobody listens
	changed chan struct{} // closed by the next event; nil unless a stream waits for it
	streams int
}

// NewBus makes a bus that also passes each event to forward, in order. forward must not wait.
func NewBus(forward func(*Event)) *Bus {
	return &Bus{run: rand.Uint64() | 1<<63, forward: forward}
}

// Listening reports whether an event would be heard.
func (b *Bus) Listening() bool { return b.listeners.Load() > 0 }

// Listen has events published until stop is called.
func (b *Bus) Listen() (stop func()) {
	b.mu.Lock()
	defer b.mu.Unlock()

	if b.kept == nil {
		b.kept = make([]*Event, keptEvents)
	}
	b.listeners.Add(1)
	return sync.OnceFunc(b.removeListener)
}

func (b *Bus) removeListener() {
	b.mu.Lock()
	defer b.mu.Unlock()

	left := b.listeners.Add(-1)
	if left == 0 {
		b.last++ // stands for all that goes unheard
		b.oldest, b.kept = b.last, nil
	}
}

// Publish completes an event, and takes it over. It never waits for a reader.
func (b *Bus) Publish(e *Event) {
	e.Version = Version
	if e.Timestamp.IsZero() {
		e.Timestamp = time.Now()
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	if b.kept == nil {
		return
	}

	b.last++
	e.ID = ID{Run: b.run, Sequence: b.last}
	b.kept[b.last%keptEvents] = e
	b.forward(e)

	if b.changed != nil {
		close(b.changed)
		b.changed = nil
	}
}

// Streams counts the open streams.
func (b *Bus) Streams() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.streams
}
