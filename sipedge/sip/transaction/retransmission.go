package transaction

import (
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// The timers of RFC 3261 (appendix A). For Timers D, I, J, K, L and M, see completedTransaction.
const (
	t1 = 500 * time.Millisecond // an estimate of the round trip
	t2 = 4 * time.Second        // the longest interval of Timers E and G

	// Timeout is how long a request waits for a response, and how long retransmissions may come.
	Timeout = 64 * t1

	timerA = t1      // first interval between INVITEs
	timerB = Timeout // wait for any response to an INVITE
	timerE = t1      // first interval between other requests
	timerF = Timeout // wait for their final response
	timerG = t1      // first interval between failure responses to an INVITE
	timerH = Timeout // wait for their ACK
)

// retransmission runs a pair of timers on one Timer: A and B, E and F, or G and H.
type retransmission struct {
	timer    Timer
	interval time.Duration // Timer A, E or G; 0 when nothing is retransmitted
	deadline time.Duration // when Timer B, F or H fires
}

func isReliable(flow transport.Flow) bool { return flow.Remote.Transport != sip.UDP }

// firstInterval is 0 on a reliable transport, which needs no retransmissions.
func firstInterval(flow transport.Flow, interval time.Duration) time.Duration {
	if isReliable(flow) {
		return 0
	}
	return interval
}

//nolint:unparam // Timers B, F and H are equally long, and each caller names its own.
func (r *retransmission) start(l *Loop, interval, timeout time.Duration, owner Expirer) {
	r.deadline = l.now() + timeout
	r.schedule(l, interval, owner)
}

// schedule calls owner after the interval or at the deadline, whichever comes first.
func (r *retransmission) schedule(l *Loop, interval time.Duration, owner Expirer) {
	r.interval = interval

	wait := r.deadline - l.now()
	if interval != 0 {
		wait = min(wait, interval)
	}
	l.Set(&r.timer, wait, owner)
}

func (r *retransmission) timedOut(l *Loop) bool { return l.now() >= r.deadline }

func (r *retransmission) stop(l *Loop) { l.Clear(&r.timer) }
