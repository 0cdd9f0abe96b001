// Package cache keeps answers until they expire, and lets those who miss at once share one load.
package cache

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"pbxmate/internal/fault"
)

// ErrBusy is the error of a miss while MaxLoads loads are running.
var ErrBusy = errors.New("too many loads are running")

// Entry is a value or an error, and how long it holds. Callers share the value, so none may change it.
type Entry[V any] struct {
	Value   V
	Err     error
	Expires time.Time // zero for an entry that only those who waited for it get
}

func (e Entry[V]) isFresh() bool { return time.Now().Before(e.Expires) }

// Load makes a key's entry. It is given the expired one, or the zero Entry.
// It runs on a goroutine of its own, may outlast those who wait, and must end by itself.
type Load[V any] func(stale Entry[V]) Entry[V]

// Options are a cache's bounds.
type Options struct {
	Part     fault.Part // what a panic in a load is counted against
	Size     int        // the least recently used entry makes room; with 0, nothing is kept and no load is shared
	MaxLoads int        // that run at once; 0 is no limit
}

// Cache is safe for concurrent use. An expired entry stays until it is replaced or evicted.
//
// It tracks its own loads, because x/sync/singleflight takes only string keys,
// and can neither bound its loads nor tell when one began.
type Cache[K comparable, V any] struct {
	options Options

	mu      sync.Mutex
	entries *simplelru.LRU[K, Entry[V]]
	flights map[K]*flight[V] // the loads that can be joined
	loads   int
}

// flight is a load that has been started.
type flight[V any] struct {
	started time.Time
	done    chan struct{} // closed when result is set
	result  Entry[V]
}

// New makes an empty cache.
func New[K comparable, V any](options Options) *Cache[K, V] {
	entries, _ := simplelru.NewLRU[K, Entry[V]](max(options.Size, 1), nil) // fails only for a size under 1
	return &Cache[K, V]{options: options, entries: entries, flights: map[K]*flight[V]{}}
}

// Len is the number of entries, with those that have expired.
func (c *Cache[K, V]) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()

	return c.entries.Len()
}

// Fresh returns the key's entry if it has not expired. It never waits for a load.
func (c *Cache[K, V]) Fresh(key K) (Entry[V], bool) {
	c.mu.Lock()
	entry, _ := c.entries.Get(key)
	c.mu.Unlock()

	if !entry.isFresh() {
		return Entry[V]{}, false
	}
	return entry, true
}

// Get returns the key's fresh entry, or waits for a load until ctx ends.
// If the load panics, that goes to log, all who wait get fault.ErrPanic, and the next Get loads again.
func (c *Cache[K, V]) Get(ctx context.Context, log *slog.Logger, key K, load Load[V]) Entry[V] {
	return c.GetOrStale(ctx, log, key, 0, load)
}

// GetOrStale is Get, but settles for the expired value, if there is one, once the load has run for staleAfter.
// With a staleAfter of 0, it never does.
func (c *Cache[K, V]) GetOrStale(
	ctx context.Context, log *slog.Logger, key K, staleAfter time.Duration, load Load[V],
) Entry[V] {
	known, pending := c.findOrStart(log, key, load)
	if pending == nil {
		return known
	}

	var tooSlow <-chan time.Time
	hasStaleValue := !known.Expires.IsZero() && known.Err == nil
	if staleAfter > 0 && hasStaleValue {
		tooSlow = time.After(time.Until(pending.started.Add(staleAfter)))
	}

	select {
	case <-pending.done:
		return pending.result
	case <-tooSlow:
		return known
	case <-ctx.Done():
		return Entry[V]{Err: ctx.Err()}
	}
}

// findOrStart returns what is known of the key and, unless that is the answer, the load to wait for.
func (c *Cache[K, V]) findOrStart(log *slog.Logger, key K, load Load[V]) (Entry[V], *flight[V]) {
	c.mu.Lock()
	defer c.mu.Unlock()

	known, _ := c.entries.Get(key)
	if known.isFresh() {
		return known, nil
	}
	if running := c.flights[key]; running != nil {
		return known, running
	}
	if c.options.MaxLoads > 0 && c.loads >= c.options.MaxLoads {
		return Entry[V]{Err: ErrBusy}, nil
	}

	started := &flight[V]{started: time.Now(), done: make(chan struct{})}
	c.loads++
	if c.options.Size > 0 {
		c.flights[key] = started
	}

	go func() {
		defer c.finish(key, started)

		if err := c.options.Part.Contain(log, func() { started.result = load(known) }); err != nil {
			started.result = Entry[V]{Err: err}
		}
	}()
	return known, started
}

func (c *Cache[K, V]) finish(key K, f *flight[V]) {
	c.mu.Lock()
	defer c.mu.Unlock()

	if c.options.Size > 0 && !f.result.Expires.IsZero() {
		c.entries.Add(key, f.result)
	}
	c.loads--
	delete(c.flights, key)
	close(f.done)
}
