package lookup

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/internal/database"
	"pbxmate/internal/fault"
	"pbxmate/sipedge/rules/variable"
)

// slowSource answers after a delay, heedless of its deadline.
type slowSource struct {
	source
	delay time.Duration
	err   error
	asked atomic.Int64
}

func (s *slowSource) fetch(context.Context, *database.DB, []string) (variable.Attributes, error) {
	s.asked.Add(1)
	time.Sleep(s.delay)
	return variable.Attributes{{Name: "a", Value: "1"}}, s.err
}

func cachedForAMinute(s source) *Lookup {
	l := newLookup(time.Second, time.Minute)
	l.source = s
	return l
}

var quiet = slog.New(slog.DiscardHandler)

func TestAPanicInASourceFailsTheLookup(t *testing.T) {
	l := cachedForAMinute(struct{ source }{}) // its fetch dereferences nil
	failed := l.Fetch(t.Context(), quiet, nil, Question{})

	l.source = new(slowSource)
	next := l.Fetch(t.Context(), quiet, nil, Question{})

	if !errors.Is(failed.Err, fault.ErrPanic) || next.Outcome() != "found" {
		t.Error(failed, next)
	}
}

func TestCallsShareAnAnswerUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &slowSource{delay: time.Millisecond}
		l, q := cachedForAMinute(s), Question{Key: "k"}
		var calls sync.WaitGroup
		for range 10 {
			calls.Go(func() {
				got := l.Fetch(t.Context(), quiet, nil, q).Outcome()
				if got != "found" {
					t.Error(got)
				}
			})
		}
		calls.Wait()
		if _, ok := l.Cached(q); !ok || s.asked.Load() != 1 {
			t.Errorf("cached %v, asked %d times", ok, s.asked.Load())
		}
		time.Sleep(time.Minute)
		if _, ok := l.Cached(q); ok {
			t.Error("it did not expire")
		}
	})
}

func TestAFailureIsNotCached(t *testing.T) {
	s := &slowSource{err: errors.New("down")}
	l := cachedForAMinute(s)
	l.Fetch(t.Context(), quiet, nil, Question{})
	answer := l.Fetch(t.Context(), quiet, nil, Question{})
	if answer.Outcome() != "failed" || answer.Attributes != nil || s.asked.Load() != 2 {
		t.Error(answer, s.asked.Load())
	}
}

func TestAStuckSourceCostsTheTimeoutAndBoundedWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &slowSource{delay: time.Hour}
		l := cachedForAMinute(s)
		for i := range maxRunning + 5 {
			start := time.Now()
			answer := l.Fetch(t.Context(), quiet, nil, Question{Key: strconv.Itoa(i)})
			if answer.Err == nil || time.Since(start) > time.Second {
				t.Fatal(answer, time.Since(start))
			}
		}
		if s.asked.Load() != maxRunning {
			t.Errorf("%d requests wait", s.asked.Load())
		}
		time.Sleep(time.Hour)
	})
}

func TestTheCacheIsBounded(t *testing.T) {
	l := cachedForAMinute(new(slowSource))
	for i := range maxEntries + 100 {
		l.Fetch(t.Context(), quiet, nil, Question{Key: strconv.Itoa(i)})
	}
	if l.answers.Len() != maxEntries {
		t.Errorf("%d entries", l.answers.Len())
	}
}
