// Package scheduler runs the edge's jobs at set times. A job that is waiting costs no goroutine.
package scheduler

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"pbxmate/internal/fault"
	"pbxmate/internal/timerheap"
	"pbxmate/internal/wake"
)

const (
	// idleWait is the wait when only a wake signal can bring work.
	idleWait = time.Hour
	// retryAfterPanic is when a job that panicked runs again, since it could not make its next appointment.
	retryAfterPanic = 10 * time.Second
)

// Scheduler holds at most one appointment for each key, and never runs a key twice at once.
type Scheduler[K comparable] struct {
	// Log is told of a job that panics. Set it before Run.
	Log *slog.Logger

	epoch time.Time
	wake  wake.Signal

	mu     sync.Mutex
	jobs   map[K]*job[K]
	timers timerheap.Heap[*job[K]] // of the jobs that are waiting
}

type jobState uint8

const (
	waiting          jobState = iota // for its appointment
	running                          // with no further appointment
	runningBooked                    // with its next appointment made
	runningCancelled                 // and not to be retried
)

type job[K comparable] struct {
	key   K
	state jobState
	due   time.Time
	timer timerheap.Timer[*job[K]]
}

// New makes an empty scheduler.
func New[K comparable]() *Scheduler[K] {
	return &Scheduler[K]{Log: slog.Default(), epoch: time.Now(), wake: wake.New(), jobs: map[K]*job[K]{}}
}

// By makes the key run no later than due: of two appointments, the earlier is kept.
func (s *Scheduler[K]) By(key K, due time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()

	switch j := s.jobs[key]; {
	case j == nil:
		j = &job[K]{key: key}
		j.timer.Owner = j
		s.jobs[key] = j
		s.enqueue(j, due)
	case j.state == running || j.state == runningCancelled:
		j.state = runningBooked
		j.due = due
	case j.state == runningBooked && due.Before(j.due):
		j.due = due
	case j.state == waiting && due.Before(j.due):
		s.enqueue(j, due)
	}
	s.wake.Send()
}

// Cancel drops the key's appointment.
func (s *Scheduler[K]) Cancel(key K) {
	s.mu.Lock()
	defer s.mu.Unlock()

	switch j := s.jobs[key]; {
	case j == nil:
	case j.state == waiting:
		s.timers.Stop(&j.timer)
		delete(s.jobs, key)
	default:
		j.state = runningCancelled
	}
}

func (s *Scheduler[K]) enqueue(j *job[K], due time.Time) {
	j.state = waiting
	j.due = due
	s.timers.Set(&j.timer, due.Sub(s.epoch))
}

// Pace bounds how jobs start.
type Pace struct {
	AtOnce    int
	PerSecond int // a twentieth of these may start together
}

// nextStart is the earliest start of a job, after one that was allowed at previous has started.
func (p Pace) nextStart(previous time.Time) time.Time {
	const burst = time.Second / 20
	if earliest := time.Now().Add(-burst); previous.Before(earliest) {
		previous = earliest
	}
	return previous.Add(time.Second / time.Duration(p.PerSecond))
}

// Run calls do for each key that is due, until ctx ends and they have all returned.
func (s *Scheduler[K]) Run(ctx context.Context, pace Pace, do func(context.Context, K)) {
	var group sync.WaitGroup
	defer group.Wait()

	slots := make(chan struct{}, pace.AtOnce)
	alarm := time.NewTimer(idleWait)
	defer alarm.Stop()

	var nextStart time.Time
	for ctx.Err() == nil {
		wait := idleWait
		if len(slots) < cap(slots) {
			wait = time.Until(nextStart)
		}

		var j *job[K]
		if wait <= 0 {
			j, wait = s.take()
		}
		if j == nil {
			alarm.Reset(wait)
			select {
			case <-ctx.Done():
			case <-s.wake:
			case <-alarm.C:
			}
			continue
		}

		nextStart = pace.nextStart(nextStart)
		slots <- struct{}{}
		group.Go(func() {
			err := fault.Edge.Contain(s.Log, func() { do(ctx, j.key) })
			<-slots
			s.finish(j, err)
		})
	}
}

// take returns a job that is due, or how long to wait for one.
func (s *Scheduler[K]) take() (*job[K], time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()

	first := s.timers.First()
	if first == nil {
		return nil, idleWait
	}
	j := first.Owner
	if wait := time.Until(j.due); wait > 0 {
		return nil, wait
	}

	s.timers.Stop(first)
	j.state = running
	return j, 0
}

func (s *Scheduler[K]) finish(j *job[K], panicked error) {
	s.mu.Lock()
	defer s.mu.Unlock()

	switch {
	case j.state == runningBooked:
		s.enqueue(j, j.due)
	case j.state == running && panicked != nil:
		s.enqueue(j, time.Now().Add(retryAfterPanic))
	default:
		delete(s.jobs, j.key)
	}
	s.wake.Send()
}
