// Package async writes in the background, so that a stalled disk or log reader holds up no call.
package async

import (
	"sync"
	"sync/atomic"
	"time"
)

// pause lets a busy queue gather a batch. The first item after a quiet time is not delayed.
const pause = 10 * time.Millisecond

// Queue hands its items, in order, to a function that may be slow. It has a goroutine only while it has work.
type Queue[T any] struct {
	Lost atomic.Uint64 // calls of Put that found no room

	limit int
	drain func([]T)

	mu      sync.Mutex
	pending []T
	spare   []T
	idle    chan struct{} // closed when the goroutine ends; nil without one
}

// NewQueue makes a queue that holds limit items, besides those that drain is working on.
func NewQueue[T any](limit int, drain func([]T)) *Queue[T] {
	return &Queue[T]{limit: limit, drain: drain}
}

// Put queues all of the items or none, and never waits.
func (q *Queue[T]) Put(items ...T) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.pending)+len(items) > q.limit {
		q.Lost.Add(1)
		return
	}
	q.pending = append(q.pending, items...)
	if q.idle == nil {
		q.idle = make(chan struct{})
		go q.run()
	}
}

func (q *Queue[T]) run() {
	for batch := q.take(); batch != nil; batch = q.take() {
		q.drain(batch)
		clear(batch)
		q.spare = batch[:0]
		time.Sleep(pause)
	}
}

func (q *Queue[T]) take() (batch []T) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.pending) == 0 {
		close(q.idle)
		q.idle = nil
		return nil
	}
	batch, q.pending, q.spare = q.pending, q.spare, nil
	return batch
}

// Flush waits until all is drained, or until timeout runs out.
func (q *Queue[T]) Flush(timeout time.Duration) {
	q.mu.Lock()
	idle := q.idle
	q.mu.Unlock()
	if idle == nil {
		return
	}
	select {
	case <-idle:
	case <-time.After(timeout):
	}
}
