package scheduler

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

type start struct {
	key int
	at  time.Duration
}

// record runs the scheduler with jobs that take a second, and returns when each has started.
func record(t *testing.T, s *Scheduler[int], pace Pace) func() []start {
	var mu sync.Mutex
	var starts []start
	began := time.Now()
	go s.Run(t.Context(), pace, func(_ context.Context, key int) {
		mu.Lock()
		starts = append(starts, start{key, time.Since(began)})
		mu.Unlock()
		time.Sleep(time.Second)
	})
	return func() []start {
		time.Sleep(time.Hour)
		mu.Lock()
		defer mu.Unlock()
		return starts
	}
}

func TestAppointments(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, now := New[int](), time.Now()
		starts := record(t, s, Pace{AtOnce: 10, PerSecond: 1000})
		s.By(1, now.Add(9*time.Second))
		s.By(1, now.Add(2*time.Second))
		s.By(1, now.Add(7*time.Second))
		s.By(2, now.Add(5*time.Second))
		s.Cancel(2)
		time.Sleep(2500 * time.Millisecond)
		s.By(1, now) // while it runs
		if got, want := starts(), []start{{1, 2 * time.Second}, {1, 3 * time.Second}}; !slices.Equal(got, want) {
			t.Errorf("started %v, want %v", got, want)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.jobs) != 0 {
			t.Errorf("%d jobs are left", len(s.jobs))
		}
	})
}

func TestPace(t *testing.T) {
	for pace, wantLast := range map[Pace]time.Duration{
		{AtOnce: 10, PerSecond: 10000}: 9 * time.Second,
		{AtOnce: 1000, PerSecond: 20}:  4900 * time.Millisecond,
	} {
		synctest.Test(t, func(t *testing.T) {
			s := New[int]()
			for key := range 100 {
				s.By(key, time.Now())
			}
			if starts := record(t, s, pace)(); len(starts) != 100 || starts[99].at != wantLast {
				t.Errorf("%+v: started %v, want the 100th at %v", pace, starts, wantLast)
			}
		})
	}
}

func TestJobThatPanicsFreesItsSlotAndRunsAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, began := New[int](), time.Now()
		s.Log = slog.New(slog.DiscardHandler)
		s.By(1, began)
		s.By(2, began.Add(time.Second))

		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		var starts []start
		s.Run(ctx, Pace{AtOnce: 1, PerSecond: 1000}, func(_ context.Context, key int) {
			starts = append(starts, start{key, time.Since(began)})
			if len(starts) == 1 {
				panic("planted")
			}
		})

		if want := []start{{1, 0}, {2, time.Second}, {1, retryAfterPanic}}; !slices.Equal(starts, want) {
			t.Errorf("started %v, want %v", starts, want)
		}
	})
}
