// Package scheduler runs jobs at set times. A job that is waiting costs no goroutine.
package scheduler

import (
	"container/heap"
	"context"
	"sync"
	"time"
)

// Scheduler holds at most one appointment for each key, and never runs a key twice at once.
type Scheduler[K comparable] struct {
	mu      sync.Mutex
	jobs    map[K]*job[K]
	waiting queue[K]
	wake    chan struct{}
}

type job[K comparable] struct {
	key   K
	due   time.Time // zero while it runs with no further appointment
	index int       // in the queue, or running
}

const running = -1

// New makes an empty scheduler.
func New[K comparable]() *Scheduler[K] {
	return &Scheduler[K]{jobs: map[K]*job[K]{}, wake: make(chan struct{}, 1)}
}

// By makes the key run no later than due: of two appointments, the earlier is kept.
func (s *Scheduler[K]) By(key K, due time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch j := s.jobs[key]; {
	case j == nil:
		s.jobs[key] = &job[K]{key: key, due: due}
		heap.Push(&s.waiting, s.jobs[key])
	case j.due.IsZero() || due.Before(j.due):
		if j.due = due; j.index != running {
			heap.Fix(&s.waiting, j.index)
		}
	}
	s.nudge()
}

// Cancel drops the key's appointment.
func (s *Scheduler[K]) Cancel(key K) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if j := s.jobs[key]; j != nil && j.index == running {
		j.due = time.Time{}
	} else if j != nil {
		heap.Remove(&s.waiting, j.index)
		delete(s.jobs, key)
	}
}

func (s *Scheduler[K]) nudge() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Pace bounds how jobs start.
type Pace struct {
	AtOnce    int
	PerSecond int // a twentieth of these may start together
}

// Run calls do for each key that is due, until ctx ends and they have all returned.
func (s *Scheduler[K]) Run(ctx context.Context, pace Pace, do func(context.Context, K)) {
	const burst = time.Second / 20
	var group sync.WaitGroup
	defer group.Wait()
	slots := make(chan struct{}, pace.AtOnce)
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	var nextStart time.Time
	for ctx.Err() == nil {
		wait := time.Hour
		if len(slots) < cap(slots) {
			wait = time.Until(nextStart)
		}
		var j *job[K]
		if wait <= 0 {
			j, wait = s.take()
		}
		if j == nil {
			timer.Reset(wait)
			select {
			case <-ctx.Done():
			case <-s.wake:
			case <-timer.C:
			}
			continue
		}
		if earliest := time.Now().Add(-burst); nextStart.Before(earliest) {
			nextStart = earliest
		}
		nextStart = nextStart.Add(time.Second / time.Duration(pace.PerSecond))
		slots <- struct{}{}
		group.Go(func() {
			do(ctx, j.key)
			<-slots
			s.finish(j)
		})
	}
}

// take returns a job that is due, or how long to wait for one.
func (s *Scheduler[K]) take() (*job[K], time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.waiting) == 0 {
		return nil, time.Hour
	}
	j := s.waiting[0]
	if wait := time.Until(j.due); wait > 0 {
		return nil, wait
	}
	heap.Pop(&s.waiting)
	j.due = time.Time{}
	return j, 0
}

func (s *Scheduler[K]) finish(j *job[K]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if j.due.IsZero() {
		delete(s.jobs, j.key)
	} else {
		heap.Push(&s.waiting, j)
	}
	s.nudge()
}

// queue is a heap by due time.
type queue[K comparable] []*job[K]

func (q queue[K]) Len() int           { return len(q) }
func (q queue[K]) Less(i, j int) bool { return q[i].due.Before(q[j].due) }

func (q queue[K]) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].index, q[j].index = i, j
}

func (q *queue[K]) Push(item any) {
	j := item.(*job[K])
	j.index = len(*q)
	*q = append(*q, j)
}

func (q *queue[K]) Pop() any {
	last := len(*q) - 1
	j := (*q)[last]
	(*q)[last], j.index = nil, running
	*q = (*q)[:last]
	return j
}
