package ha

import (
	"cmp"
	"context"
	"net/netip"
	"time"

	"pbxmate/ha/election"
	"pbxmate/ha/vrrp"
	"pbxmate/internal/fault"
)

// machineState says whether the election's state machine can be trusted.
//
// A panic may leave it half changed, so it is replaced as if the daemon had restarted: a master
// keeps its address and its calls, but listens for a later master before it acts again.
type machineState int

const (
	machineRunning  machineState = iota
	machineBroken                // it panicked; the node may not act, and its address lapses unless a new one follows
	machineReplaced              // the new one has not made its first change of state
)

// newMachine starts the election from the node's term and calls.
func (n *Node) newMachine(holdsAddress bool) {
	past := election.Past{Term: n.term, HoldsCalls: n.desired.calls == callsHeld, HoldsAddress: holdsAddress}
	n.machine = election.New(n.settings.electionConfig(), past, time.Now())
}

// withMachine runs change under the lock, and marks the machine as broken if that panics.
func (n *Node) withMachine(change func(now time.Time)) error {
	return fault.HA.Contain(n.log, func() {
		n.mutex.Lock()
		defer n.mutex.Unlock()

		finished := false
		defer func() {
			if !finished {
				n.machineState = machineBroken
				n.desired.actUntil = time.Time{}
			}
		}()

		change(time.Now())
		finished = true
	})
}

func (n *Node) replaceBrokenMachine() {
	var broken bool
	n.locked(func() { broken = n.machineState == machineBroken })
	if !broken {
		return
	}

	present, _ := n.addresses.Present() // an address that cannot be listed counts as gone
	n.locked(func() {
		n.newMachine(n.desired.isMaster() && len(present) > 0)
		n.machineState = machineReplaced
	})
}

// runElection runs the election until stopAsked closes, and then for as long as a handover may take.
func (n *Node) runElection(ctx context.Context, stopAsked <-chan struct{}) {
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()

	go n.supervise(ctx, func(ctx context.Context) {
		select {
		case <-ctx.Done():
			return
		case <-stopAsked:
		}
		n.input(func(time.Time) { n.stopping = true })

		select {
		case <-ctx.Done():
		case <-time.After(n.settings.electionConfig().OfferTime()):
			giveUp()
		}
	})

	_ = fault.HA.Restart(ctx, n.log, n.elect)
}

// elect steps the election until ctx ends, or a stopping node has no calls left to hand over.
func (n *Node) elect(ctx context.Context) error {
	n.replaceBrokenMachine()

	timer := time.NewTimer(0)
	defer timer.Stop()

	var sendProblem problem
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-timer.C:
		case <-n.wakeElection:
		}

		result, err := n.tryStep()
		if err != nil {
			return err
		}

		if result.orders.Hello != nil && result.local.Address.IsValid() {
			err := n.contain(func() error { return n.send(result) })
			n.logProblem(&sendProblem, "cannot send to the other node", err)
		}
		if change := result.orders.Transition; change != nil {
			n.log.Info("now "+string(change.To), "reason", change.Reason)
		}

		if result.finished {
			return nil
		}
		timer.Reset(time.Until(result.orders.Next))
	}
}

// stepResult is what a step leaves to be done outside the lock.
type stepResult struct {
	orders   election.Orders
	local    vrrp.Local
	heard    []netip.Addr
	finished bool
}

// tryStep fails if the machine is broken, or breaks now.
func (n *Node) tryStep() (stepResult, error) {
	var result stepResult
	var broken error
	panicked := n.withMachine(func(now time.Time) {
		if n.machineState == machineBroken {
			broken = fault.ErrPanic
			return
		}

		result.orders = n.step(now)
		result.local = n.local()
		result.heard = n.heard()
		result.finished = n.stopping && n.desired.calls != callsHeld
	})
	return result, cmp.Or(panicked, broken)
}

func (n *Node) send(result stepResult) error {
	err := n.transport.SendHello(result.local, *result.orders.Hello, result.heard)
	if priority := result.orders.Advert; priority != nil {
		err = cmp.Or(n.transport.SendAdvert(result.local, *priority), err)
	}
	return err
}

// step runs the election once, and passes its orders on.
func (n *Node) step(now time.Time) election.Orders {
	_, reasonBefore, _ := n.machine.State()
	orders := n.machine.Step(now, election.Conditions{
		Self:      n.link.Source,
		LinkFault: n.link.Fault,
		Unfit:     n.unfit(),
		Witnessed: len(n.witnesses) > 0,
		Database:  n.databaseState(now),
	})
	role, reason, _ := n.machine.State()

	startedWithFault := reasonBefore == election.Starting && reason != reasonBefore
	if orders.Transition == nil && startedWithFault {
		orders.Transition = &election.Transition{From: role, To: role, Reason: reason}
	}

	// A new machine starts from Fault, but the node goes on from the role that it had.
	if orders.Transition != nil && n.machineState == machineReplaced {
		n.machineState = machineRunning
		orders.Transition.From = cmp.Or(n.desired.role, election.Fault)
		if role == n.desired.role && role != election.Fault {
			orders.Transition = nil
		}
	}

	n.setDesired(now, n.desired.next(now, role, orders))
	if term := n.machine.Term(); term != n.term {
		n.term = term
		n.wakeSaver.Send()
	}
	if orders.Transition != nil {
		n.transition(now, *orders.Transition)
	}
	return orders
}

// setDesired wakes the goroutines that the change concerns.
func (n *Node) setDesired(now time.Time, next desiredState) {
	before := n.desired
	n.desired = next
	n.desired.renewUntil = now.Add(3 * n.settings.Interval.Std())

	if next.isMaster() != before.isMaster() || next.calls != before.calls || next.announced != before.announced {
		n.wakeReconciler.Send()
	}
	if next.isMaster() != before.isMaster() {
		n.notePromotion(now)
	}
	n.followClaims(before, next)
	if next.claimLease && !before.claimLease {
		n.wakeLease.Send()
	}
}

// unfit says why this node should not serve, if there is a reason.
func (n *Node) unfit() string {
	switch {
	case n.stopping:
		return "the agent is stopping"
	case n.maintenance:
		return maintenanceReason
	case n.addressFault != "":
		return n.addressFault
	case n.claimFault() != "":
		return n.claimFault()
	}

	pending := false
	for _, check := range n.checks {
		status := check.Status()
		if status.Error != "" {
			return status.Name + ": " + status.Error
		}
		pending = pending || status.Pending()
	}

	if state, _, _ := n.machine.State(); pending && state != election.Master {
		return election.Starting
	}
	if n.desired.calls == callsStale && n.pbx != nil {
		return "FreeSWITCH may still hold calls that have moved"
	}
	return ""
}

func (n *Node) local() vrrp.Local {
	return vrrp.Local{Interface: n.link.Index, Address: n.link.Source}
}

// heard are the other nodes that have ever spoken.
func (n *Node) heard() (list []netip.Addr) {
	for _, peer := range n.machine.Peers(time.Now()) {
		list = append(list, peer.Address)
	}
	return list
}
