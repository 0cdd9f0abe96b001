package webhook

import (
	"cmp"
	"container/heap"
	"slices"
	"time"

	"pbxmate/agent/events"
)

const (
	firstRetry   = time.Second
	longestRetry = 10 * time.Second
	// mostFailures in a row end a round, since the receiver itself must be down.
	mostFailures = 4
)

// queue decides which event is sent next. It has no I/O and no clock.
//
// Each call has a lane, of which only the first event is ever out. A lane is ready, out or waiting.
// Ready lanes go oldest first, so a receiver that was down gets its events in the order that they happened.
// A lane whose event has failed waits for the next round. The newest is then tried, which
// tells a receiver that is down from one that only fails on some events.
type queue struct {
	lanes   map[string]*lane
	ready   readyLanes
	waiting []*lane

	failures  int           // in a row, in this round
	backOff   time.Duration // between the rounds
	failedAt  time.Time     // the round's first failure
	nextRound time.Time     // zero while no lane waits
}

// lane is the undelivered events of one call. Those of no call share one.
type lane struct {
	call     string
	events   []*events.Event
	sequence uint64           // of the first
	isProbe  bool             // it was taken as the newest
	room     [2]*events.Event // for the usual few
}

func newQueue() *queue { return &queue{lanes: map[string]*lane{}} }

func (q *queue) add(e *events.Event) {
	if l := q.lanes[e.Data.Call]; l != nil {
		l.events = append(l.events, e)
		return
	}

	l := &lane{call: e.Data.Call, sequence: e.ID.Sequence}
	l.events = append(l.room[:0], e)
	q.lanes[l.call] = l
	if q.failures == 0 {
		heap.Push(&q.ready, l)
		return
	}

	// It must not overtake the older ones, nor wait long for them.
	q.waiting = append(q.waiting, l)
	q.nextRound = q.failedAt.Add(firstRetry)
}

// advance begins the next round, if that is due.
func (q *queue) advance(now time.Time) {
	if len(q.waiting) == 0 || now.Before(q.nextRound) {
		return
	}

	for _, l := range q.waiting {
		heap.Push(&q.ready, l)
	}
	q.waiting, q.failures, q.nextRound = nil, 0, time.Time{}
}

// take gives out up to so many lanes. Each must come back through finish, fail or giveBack.
func (q *queue) take(most int) []*lane {
	if len(q.ready) == 0 || q.failures >= mostFailures {
		return nil
	}

	if q.failures > 0 {
		newest := slices.MaxFunc(q.ready, func(a, b *lane) int { return cmp.Compare(a.sequence, b.sequence) })
		heap.Remove(&q.ready, slices.Index(q.ready, newest))
		newest.isProbe = true
		return []*lane{newest}
	}

	taken := make([]*lane, min(most, len(q.ready)))
	for i := range taken {
		taken[i] = heap.Pop(&q.ready).(*lane)
		taken[i].isProbe = false
	}
	return taken
}

// succeed notes that the receiver works.
func (q *queue) succeed() {
	q.failures = 0
	if len(q.waiting) == 0 {
		q.backOff = 0
	}
}

// finish removes a lane's first event, which was delivered or given up.
func (q *queue) finish(l *lane) {
	l.events[0] = nil
	l.events = l.events[1:]
	if len(l.events) == 0 {
		delete(q.lanes, l.call)
		return
	}

	l.sequence = l.events[0].ID.Sequence
	q.giveBack(l)
}

func (q *queue) giveBack(l *lane) { heap.Push(&q.ready, l) }

func (q *queue) fail(l *lane, now time.Time) {
	if len(q.waiting) == 0 {
		q.backOff = min(max(2*q.backOff, firstRetry), longestRetry)
		q.failedAt, q.nextRound = now, now.Add(q.backOff)
	}
	q.waiting = append(q.waiting, l)

	// A batch of old events counts once, so that it cannot end the round before the newest is tried.
	if q.failures == 0 || l.isProbe {
		q.failures++
	}
}

// expire gives up the ready events from before a time, and counts them.
func (q *queue) expire(before time.Time) (count int) {
	for len(q.ready) > 0 && q.ready[0].events[0].Timestamp.Before(before) {
		q.finish(heap.Pop(&q.ready).(*lane))
		count++
	}
	return count
}

// readyLanes is a container/heap with the oldest first.
type readyLanes []*lane

func (r readyLanes) Len() int           { return len(r) }
func (r readyLanes) Less(i, j int) bool { return r[i].sequence < r[j].sequence }
func (r readyLanes) Swap(i, j int)      { r[i], r[j] = r[j], r[i] }
func (r *readyLanes) Push(l any)        { *r = append(*r, l.(*lane)) }

func (r *readyLanes) Pop() any {
	last := len(*r) - 1
	l := (*r)[last]
	(*r)[last] = nil
	*r = (*r)[:last]
	return l
}
