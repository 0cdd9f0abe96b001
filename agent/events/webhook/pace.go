package webhook

import "time"

const (
	mostConnections = 8
	// slowAfter is how long a receiver may take before it is given more connections.
	slowAfter = 100 * time.Millisecond

	// From busyRate events a second on, they are pipelined (RFC 9112 section 9.3.2) in batches, about
	// one in each batchPeriod. That is safe, since an unanswered event is sent again with the same id.
	busyRate     = 200
	batchPeriod  = 100 * time.Millisecond
	largestBatch = 1024
	// pipeliningPause follows a batch that the receiver broke off without notice.
	pipeliningPause = 10 * time.Minute
)

// pace decides how many requests are out at once. A quick receiver with little to hear gets one at a time.
type pace struct {
	out       int // exchanges in progress
	lastStart time.Time
	slow      bool

	second          time.Time // when the present count began
	count, previous int       // events delivered in this second, and in the last
	batchSize       int
	singlyUntil     time.Time
}

// nextStart is when another exchange may begin. It is false while all connections are in use.
func (p *pace) nextStart() (_ time.Time, possible bool) {
	if p.out == 0 || p.slow {
		return time.Time{}, p.out < mostConnections
	}
	return p.lastStart.Add(batchPeriod + 2*slowAfter), p.out < mostConnections
}

// mostEvents is the size of the next batch.
func (p *pace) mostEvents(now time.Time) int {
	if age := now.Sub(p.second); age > 2*time.Second {
		p.second, p.count, p.previous = now, 0, 0
	} else if age > time.Second {
		p.second, p.count, p.previous = now, 0, p.count
	}

	if max(p.count, p.previous) < busyRate || now.Before(p.singlyUntil) {
		return 1
	}
	return max(1, p.batchSize)
}

func (p *pace) start(now time.Time) {
	p.out++
	p.lastStart = now
}

// end lets the batches grow for as long as the receiver keeps up with them.
func (p *pace) end(x *exchange, readyLanes int, now time.Time) {
	p.out--
	p.count += len(x.statuses)

	took := now.Sub(x.began) - x.rest
	fallsBehind := len(x.lanes) == 1 && readyLanes > 2*mostConnections && took > time.Second/busyRate
	p.slow = took > slowAfter || fallsBehind

	complete := len(x.statuses) == len(x.lanes)
	switch {
	case len(x.lanes) > 1 && x.err != nil && !x.foundClosed():
		p.singlyUntil = now.Add(pipeliningPause)
	case took > slowAfter || !complete:
		p.batchSize /= 2
	default:
		p.batchSize = min(max(p.batchSize, 2*len(x.lanes)), largestBatch)
	}
}
