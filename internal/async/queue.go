// Package async writes in the background, so that a stalled disk or log reader holds up no call.
package async

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"pbxmate/internal/fault"
)

// pause lets a busy queue gather a batch. The first item after a quiet time is not delayed.
const pause = 10 * time.Millisecond

// Queue hands its items, in order, to a function that may be slow. It has a goroutine only while it has work.
type Queue[T any] struct {
	limit int
	drain func([]T)
	log   *slog.Logger
	lost  atomic.Uint64

	mu      sync.Mutex
	pending []T
	puts    uint64        // the calls of Put that filled pending
	idle    chan struct{} // closed when the goroutine ends; nil without one

	spare []T // the last batch's memory, which only the goroutine touches
}

// NewQueue makes a queue that holds limit items, besides those that drain is working on.
// A panic in drain goes to log, and loses only that batch.
func NewQueue[T any](limit int, log *slog.Logger, drain func([]T)) *Queue[T] {
	return &Queue[T]{limit: limit, drain: drain, log: log}
}

// Put queues all of the items or none, and never waits.
func (q *Queue[T]) Put(items ...T) {
	q.mu.Lock()
	defer q.mu.Unlock()

	if len(q.pending)+len(items) > q.limit {
		q.lost.Add(1)
		return
	}
	q.pending = append(q.pending, items...)
	q.puts++

	if q.idle == nil {
		q.idle = make(chan struct{})
		go q.run()
	}
}

// Lost counts the calls of Put that found no room, or whose batch panicked.
func (q *Queue[T]) Lost() uint64 { return q.lost.Load() }

func (q *Queue[T]) run() {
	for {
		batch, puts := q.take()
		if batch == nil {
			return
		}

		if err := fault.Daemon.Contain(q.log, func() { q.drain(batch) }); err != nil {
			q.lost.Add(puts)
		}

		clear(batch)
		q.spare = batch[:0]
		time.Sleep(pause)
	}
}

// take returns what is pending. When nothing is, the queue becomes idle and the goroutine must end.
func (q *Queue[T]) take() (batch []T, puts uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()

	if len(q.pending) == 0 {
		close(q.idle)
		q.idle = nil
		return nil, 0
	}

	batch, puts = q.pending, q.puts
	q.pending = q.spare
	q.puts = 0
	q.spare = nil
	return batch, puts
}

// Flush waits until all is drained, or at most for timeout.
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
