package resolve

import (
	"context"
	"sync"
	"time"
)

// maxEntries bounds a cache, since peers choose the names in Contact and Route.
const maxEntries = 1 << 17

// result is a value or an error, and how long it holds.
type result[V any] struct {
	value   V
	err     error
	expires time.Time
}

type flight[V any] struct {
	started time.Time
	done    chan struct{}
	result  result[V]
}

// cache keeps results until they expire, and runs one fetch for each key at a time.
type cache[K comparable, V any] struct {
	mu      sync.RWMutex
	results map[K]result[V]
	flights map[K]*flight[V]
}

func (c *cache[K, V]) fresh(key K) (result[V], bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	found := c.results[key]
	return found, time.Now().Before(found.expires)
}

// get waits for fetch, which is given the expired result and must end by itself.
// With patience, an expired value is returned once the fetch has taken that long.
func (c *cache[K, V]) get(ctx context.Context, key K, patience time.Duration, fetch func(K, result[V]) result[V]) result[V] {
	c.mu.Lock()
	old, had := c.results[key]
	if time.Now().Before(old.expires) {
		c.mu.Unlock()
		return old
	}
	f := c.flights[key]
	if f == nil {
		if c.flights == nil {
			c.flights, c.results = map[K]*flight[V]{}, map[K]result[V]{}
		}
		f = &flight[V]{started: time.Now(), done: make(chan struct{})}
		c.flights[key] = f
		go func() { c.land(key, f, fetch(key, old)) }()
	}
	c.mu.Unlock()

	var tooSlow <-chan time.Time
	if patience > 0 && had && old.err == nil {
		tooSlow = time.After(time.Until(f.started.Add(patience)))
	}
	select {
	case <-f.done:
		return f.result
	case <-tooSlow:
		return old
	case <-ctx.Done():
		return result[V]{err: ctx.Err()}
	}
}

func (c *cache[K, V]) land(key K, f *flight[V], fetched result[V]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for victim := range c.results {
		if len(c.results) < maxEntries {
			break
		}
		delete(c.results, victim)
	}
	c.results[key], f.result = fetched, fetched
	delete(c.flights, key)
	close(f.done)
}
