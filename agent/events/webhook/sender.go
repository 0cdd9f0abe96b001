package webhook

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"time"

	"pbxmate/agent/events"
	"pbxmate/internal/fault"
)

// idleLimit is how long a connection is trusted to be still there. A firewall drops one without a word.
const idleLimit = 30 * time.Second

// sender is one run of a webhook's loop, which alone touches these fields. Each exchange has a goroutine.
type sender struct {
	*hook
	queue *queue
	pace  pace
	idle  []*connection
	ended chan *exchange
	spare []*events.Event // the next inbox
	held  int             // events in the queue
}

// exchange is the first events of some lanes, on one connection.
type exchange struct {
	lanes []*lane
	batch []*events.Event
	began time.Time
	rest  time.Duration
	conn  *connection // nil before a new one is dialled, and after one is closed
	isOld bool        // the connection had been used before

	statuses []int
	err      error
}

// foundClosed reports whether the receiver had closed the kept connection, which is no failure.
func (x *exchange) foundClosed() bool {
	return x.isOld && len(x.statuses) == 0 && !errors.Is(x.err, os.ErrDeadlineExceeded)
}

// send runs until ctx ends.
func (h *hook) send(ctx context.Context) {
	s := &sender{hook: h, queue: newQueue(), ended: make(chan *exchange, mostConnections)}
	defer s.stop()

	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		s.takeInbox()
		wakeAt, wantsEvents := s.startExchanges(ctx)

		timer.Stop()
		if !wakeAt.IsZero() {
			timer.Reset(time.Until(wakeAt))
		}
		arrived := h.arrived
		if !wantsEvents {
			arrived = nil
		}

		select {
		case x := <-s.ended:
			s.settle(x)
		case <-arrived:
		case <-timer.C:
		case <-ctx.Done():
			return
		}
	}
}

// stop closes the connections. An exchange in progress closes its own.
func (s *sender) stop() {
	s.takeInbox()
	s.lose(Stopped, s.held)
	for _, conn := range s.idle {
		conn.close()
	}

	go func() {
		for range s.pace.out {
			if x := <-s.ended; x.conn != nil {
				x.conn.close()
			}
		}
	}()
}

func (s *sender) takeInbox() {
	arrived := s.swapInbox(s.spare)
	s.held += len(arrived)
	for _, e := range arrived {
		s.queue.add(e)
	}
	clear(arrived)
	s.spare = arrived[:0]
}

// startExchanges starts all that it may, and says what to wait for besides their end.
func (s *sender) startExchanges(ctx context.Context) (wakeAt time.Time, wantsEvents bool) {
	settings, now := s.settings.Load(), time.Now()
	s.queue.advance(now)
	expired := s.queue.expire(now.Add(-settings.RetryFor.Std()))
	s.held -= expired
	s.lose(Expired, expired)

	for {
		at, possible := s.pace.nextStart()
		if !possible {
			return time.Time{}, false
		}
		if now.Before(at) {
			return at, false
		}

		x := s.prepare(settings, now)
		if x == nil {
			return s.queue.nextRound, true
		}
		s.pace.start(now)
		go func() {
			panicked := fault.Daemon.Contain(s.log, func() { x.run(ctx, settings) })
			if panicked != nil {
				x.conn, x.isOld, x.err = nil, false, panicked
			}
			s.ended <- x
		}()
	}
}

// prepare is nil when nothing is to be sent. Only a connection that the receiver has kept open gets a batch.
func (s *sender) prepare(settings *Settings, now time.Time) *exchange {
	s.dropStaleConnections(settings, now)
	most := 1
	if len(s.idle) > 0 {
		most = s.pace.mostEvents(now)
	}

	lanes := s.queue.take(most)
	if len(lanes) == 0 {
		return nil
	}

	x := &exchange{lanes: lanes, batch: make([]*events.Event, len(lanes)), began: now}
	for i, l := range lanes {
		x.batch[i] = l.events[0]
	}
	if len(lanes) < most { // nothing is left behind, so the next batch may gather
		x.rest = batchPeriod
	}
	if last := len(s.idle) - 1; last >= 0 {
		x.conn, x.isOld, s.idle = s.idle[last], true, s.idle[:last]
	}
	return x
}

func (s *sender) dropStaleConnections(settings *Settings, now time.Time) {
	fresh := s.idle[:0]
	for _, conn := range s.idle {
		if conn.settings == settings && now.Sub(conn.lastUsed) < idleLimit {
			fresh = append(fresh, conn)
		} else {
			conn.close()
		}
	}
	s.idle = fresh
}

func (x *exchange) run(ctx context.Context, settings *Settings) {
	if x.conn == nil {
		x.conn, x.err = dial(ctx, settings)
		if x.err != nil {
			return
		}
	}

	var reusable bool
	x.statuses, reusable, x.err = x.conn.exchange(ctx, x.batch, x.rest)
	if !reusable {
		x.conn.close()
		x.conn = nil
	}
}

// settle gives each lane back to the queue.
func (s *sender) settle(x *exchange) {
	now := time.Now()
	s.pace.end(x, len(s.queue.ready), now)
	if x.conn != nil {
		s.idle = append(s.idle, x.conn)
	}

	var failure error
	delivered := 0
	for i, l := range x.lanes {
		switch {
		case i < len(x.statuses) && x.statuses[i] < http.StatusMultipleChoices:
			s.queue.succeed()
			s.queue.finish(l)
			delivered++
		case i < len(x.statuses):
			s.fail(l, now)
			failure = cmp.Or(failure, fmt.Errorf("the receiver answered %d", x.statuses[i]))
		case i == len(x.statuses) && x.err != nil && !x.foundClosed():
			s.fail(l, now)
			failure = x.err
		default:
			s.queue.giveBack(l)
		}
	}

	s.held -= delivered
	s.noteExchange(delivered, failure)
}

func (s *sender) fail(l *lane, now time.Time) {
	s.failures.Add(1)
	s.queue.fail(l, now)
}
