package transaction

import (
	"container/heap"
	"time"
)

// Timer is kept inside its owner, so that setting one allocates nothing. Its zero value is stopped.
type Timer struct {
	owner Expirer
	due   time.Duration
	place int // in the heap, counted from 1
}

// Expirer owns a timer.
type Expirer interface {
	Expire()
}

type timerHeap []*Timer

func (h timerHeap) Len() int           { return len(h) }
func (h timerHeap) Less(i, j int) bool { return h[i].due < h[j].due }

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i+1, j+1
}

func (h *timerHeap) Push(x any) {
	t := x.(*Timer)
	*h = append(*h, t)
	t.place = len(*h)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h, t.place = nil, (*h)[:last], 0
	return t
}

// clock drives a loop's timers from one runtime timer.
type clock struct {
	timers timerHeap
	alarm  *time.Timer
	armed  time.Duration // when the alarm is due, or 0
}

func (l *Loop) now() time.Duration { return time.Since(l.layer.epoch) }

// Set calls owner on the loop after a delay, in place of what the timer was set to.
func (l *Loop) Set(t *Timer, after time.Duration, owner Expirer) {
	t.owner, t.due = owner, l.now()+after
	if t.place == 0 {
		heap.Push(&l.clock.timers, t)
	} else {
		heap.Fix(&l.clock.timers, t.place-1)
	}
	l.arm()
}

// Clear stops a timer.
func (l *Loop) Clear(t *Timer) {
	if t.place != 0 {
		heap.Remove(&l.clock.timers, t.place-1)
	}
}

// arm only ever brings the alarm forward: most timers are cleared, and a needless wake-up is cheaper than following each.
func (l *Loop) arm() {
	c := &l.clock
	if l.stopped || len(c.timers) == 0 || c.armed != 0 && c.armed <= c.timers[0].due {
		return
	}
	c.armed = c.timers[0].due
	if c.alarm == nil {
		c.alarm = time.AfterFunc(c.armed-l.now(), func() { l.Post(l.expire) })
	} else {
		c.alarm.Reset(c.armed - l.now())
	}
}

func (l *Loop) expire() {
	c := &l.clock
	defer func() {
		c.armed = 0
		l.arm()
	}()
	for now := l.now(); !l.stopped && len(c.timers) > 0 && c.timers[0].due <= now; {
		heap.Pop(&c.timers).(*Timer).owner.Expire()
	}
}

func (l *Loop) stop() {
	if l.stopped = true; l.clock.alarm != nil {
		l.clock.alarm.Stop()
	}
}

// retransmission is the doubling interval of Timers A, E and G, and the deadline that ends it.
type retransmission struct {
	timer    Timer
	interval time.Duration // 0 when nothing is retransmitted
	deadline time.Duration
}

func (r *retransmission) start(l *Loop, reliable bool, owner Expirer) {
	r.deadline, r.interval = l.now()+Timeout, t1
	if reliable {
		r.interval = 0
	}
	r.next(l, owner)
}

func (r *retransmission) next(l *Loop, owner Expirer) {
	wait := r.deadline - l.now()
	if r.interval != 0 {
		wait = min(wait, r.interval)
	}
	l.Set(&r.timer, wait, owner)
}
