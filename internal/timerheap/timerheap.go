// Package timerheap orders timers by when they are due. It has no clock, lock or goroutine of its own.
package timerheap

import "time"

// Timer is kept inside its owner, so that setting one allocates nothing. Its zero value is stopped.
type Timer[T any] struct {
	Owner T

	due   time.Duration
	place int // in the heap, counted from 1; 0 when stopped
}

// Due is the time that the timer was last set to.
func (t *Timer[T]) Due() time.Duration { return t.due }

// Heap is a binary heap of running timers. Times count from an epoch that the caller chooses.
// Its zero value is empty.
type Heap[T any] struct {
	timers []*Timer[T]
}

// First is the timer that is due soonest, or nil.
func (h *Heap[T]) First() *Timer[T] {
	if len(h.timers) == 0 {
		return nil
	}
	return h.timers[0]
}

// Set starts a timer, or moves one that is running.
func (h *Heap[T]) Set(t *Timer[T], due time.Duration) {
	t.due = due
	if t.place == 0 {
		h.timers = append(h.timers, t)
		t.place = len(h.timers)
	}
	h.settle(t, t.place)
}

// Stop takes a timer out, if it is running.
func (h *Heap[T]) Stop(t *Timer[T]) {
	if t.place == 0 {
		return
	}

	end := len(h.timers) - 1
	last := h.timers[end]
	h.timers[end] = nil
	h.timers = h.timers[:end]

	if last != t {
		h.settle(last, t.place)
	}
	t.place = 0
}

// settle puts t into a vacant place, or as far above or below it as its time demands.
func (h *Heap[T]) settle(t *Timer[T], place int) {
	for place > 1 && t.due < h.at(place/2).due {
		h.put(h.at(place/2), place)
		place /= 2
	}

	for child := 2 * place; child <= len(h.timers); child = 2 * place {
		if child < len(h.timers) && h.at(child+1).due < h.at(child).due {
			child++
		}
		if t.due <= h.at(child).due {
			break
		}
		h.put(h.at(child), place)
		place = child
	}

	h.put(t, place)
}

func (h *Heap[T]) at(place int) *Timer[T] { return h.timers[place-1] }

func (h *Heap[T]) put(t *Timer[T], place int) {
	h.timers[place-1] = t
	t.place = place
}
