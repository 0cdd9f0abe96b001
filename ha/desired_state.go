package ha

import (
	"net/netip"
	"time"

	"pbxmate/ha/election"
)

// desiredState is what the election wants of this node. The address reconciler and the recovery carry it out.
type desiredState struct {
	role       election.State
	calls      callState
	actUntil   time.Time // see election.Orders
	renewUntil time.Time // an address that is there may be kept until then
	announced  time.Time // when the current series of announcements was asked for

	claims    uint64     // counts the times that the address must be claimed
	yieldedTo netip.Addr // see election.Orders; it holds until the reconciler has announced it

	recoveryDue bool
	claimLease  bool
}

// callState says whose the calls in this node's FreeSWITCH are. It goes round in this order.
type callState int

const (
	callsNone  callState = iota
	callsHeld            // from a promotion on
	callsStale           // they are another node's now, and FreeSWITCH is not yet known to have dropped them
)

func (d desiredState) isMaster() bool { return d.role == election.Master }

// next is the desired state after a step of the election that ended in role.
func (d desiredState) next(now time.Time, role election.State, orders election.Orders) desiredState {
	next := d
	next.role = role
	next.actUntil = orders.ActUntil
	next.claimLease = orders.ClaimLease

	switch {
	case orders.CallsLost:
		next.calls = callsStale
	case next.isMaster() && d.calls == callsNone:
		next.calls = callsHeld
	}

	if next.isMaster() && (!d.isMaster() || orders.Reclaim) {
		next.recoveryDue = true
		next.claims++
	}
	if orders.YieldedTo.IsValid() || next.isMaster() {
		next.yieldedTo = orders.YieldedTo
	}

	beginsToAct := d.actUntil.IsZero() && !next.actUntil.IsZero()
	if beginsToAct || orders.Reclaim || orders.Announce {
		next.announced = now
	}
	return next
}

func (n *Node) currentDesired() desiredState {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return n.desired
}

// mayAct is asked just before each act, since the whole process may have been frozen since the last.
func (n *Node) mayAct() bool { return time.Now().Before(n.currentDesired().actUntil) }
