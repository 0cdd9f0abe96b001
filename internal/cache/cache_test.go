package cache

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/internal/fault"
)

var quiet = slog.New(slog.DiscardHandler)

// numberedLoads numbers its loads, each of which takes a second.
type numberedLoads struct {
	lifetime time.Duration
	count    atomic.Int64
}

func (n *numberedLoads) load(Entry[int64]) Entry[int64] {
	entry := Entry[int64]{Value: n.count.Add(1)}
	time.Sleep(time.Second)
	if n.lifetime > 0 {
		entry.Expires = time.Now().Add(n.lifetime)
	}
	return entry
}

func tenAtOnce(work func()) {
	var callers sync.WaitGroup
	for range 10 {
		callers.Go(work)
	}
	callers.Wait()
}

func TestWhatIsSharedAndKept(t *testing.T) {
	for name, test := range map[string]struct {
		size      int
		lifetime  time.Duration
		wantLoads int64
	}{
		"kept until it expires":         {size: 1, lifetime: time.Minute, wantLoads: 2},
		"without expiry, only shared":   {size: 1, wantLoads: 3},
		"without size, not even shared": {lifetime: time.Minute, wantLoads: 30},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := New[string, int64](Options{Size: test.size})
			loads := numberedLoads{lifetime: test.lifetime}

			for _, pause := range []time.Duration{0, 59 * time.Second, time.Second} {
				time.Sleep(pause)
				tenAtOnce(func() { c.Get(t.Context(), quiet, "k", loads.load) })
			}

			if got := loads.count.Load(); got != test.wantLoads {
				t.Errorf("%s: %d loads, want %d", name, got, test.wantLoads)
			}
		})
	}
}

func TestTheLeastRecentlyUsedIsEvicted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := New[string, int64](Options{Size: 2})
		loads := numberedLoads{lifetime: time.Hour}
		for _, key := range []string{"a", "b", "a", "c"} {
			c.Get(t.Context(), quiet, key, loads.load)
		}

		for key, want := range map[string]bool{"a": true, "b": false, "c": true} {
			if _, kept := c.Fresh(key); kept != want {
				t.Errorf("%s: kept is %v", key, kept)
			}
		}
	})
}

func TestAStaleValueServesWhileALoadIsSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const staleAfter = 100 * time.Millisecond
		c := New[string, int64](Options{Size: 1})
		loads := numberedLoads{lifetime: time.Minute}
		get := func() int64 { return c.GetOrStale(t.Context(), quiet, "k", staleAfter, loads.load).Value }

		first := get()
		time.Sleep(time.Minute)
		asked := time.Now()
		second, third := get(), get()
		waited := time.Since(asked)
		time.Sleep(time.Second)
		last := get()

		if first != 1 || second != 1 || third != 1 || last != 2 || waited != staleAfter {
			t.Error(first, second, third, last, waited)
		}
	})
}

func TestALoadOutlastsItsCallerAndCountsTowardTheBound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := New[string, int64](Options{Size: 2, MaxLoads: 1})
		loads := numberedLoads{lifetime: time.Minute}
		ended, cancel := context.WithCancel(t.Context())
		cancel()

		left := c.Get(ended, quiet, "a", loads.load)
		refused := c.Get(t.Context(), quiet, "b", loads.load)
		joined := c.Get(t.Context(), quiet, "a", loads.load)
		later := c.Get(t.Context(), quiet, "b", loads.load)

		if !errors.Is(left.Err, context.Canceled) || !errors.Is(refused.Err, ErrBusy) {
			t.Error(left, refused)
		}
		if joined.Value != 1 || later.Value != 2 {
			t.Error(joined, later)
		}
	})
}

func TestAPanicIsAnErrorForAllWhoWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := New[string, int64](Options{Part: fault.Edge, Size: 1, MaxLoads: 1})
		before := fault.Counts()[string(fault.Edge)]

		tenAtOnce(func() {
			entry := c.Get(t.Context(), quiet, "k", func(Entry[int64]) Entry[int64] {
				time.Sleep(time.Second)
				panic("planted")
			})
			if !errors.Is(entry.Err, fault.ErrPanic) {
				t.Error(entry)
			}
		})
		next := c.Get(t.Context(), quiet, "k", new(numberedLoads).load)

		if counted := fault.Counts()[string(fault.Edge)] - before; counted != 1 || next.Value != 1 {
			t.Errorf("%d panics counted, and then %v", counted, next)
		}
	})
}
