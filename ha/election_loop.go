package ha

import (
	"cmp"
	"context"
	"net/netip"
	"time"

	"pbxmate/ha/election"
	"pbxmate/ha/vrrp"
)

// elect steps the election until ctx ends, and then for as long as a handover may take.
func (n *Node) elect(ctx, background context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	stopAsked, giveUp := ctx.Done(), (<-chan time.Time)(nil)
	var sendProblem problem
	for {
		select {
		case <-timer.C:
		case <-n.wakeElection:
		case <-stopAsked:
			stopAsked, giveUp = nil, time.After(n.machine.OfferTime())
		case <-giveUp:
			return
		case <-background.Done():
			return
		}
		n.mutex.Lock()
		n.stopping = n.stopping || stopAsked == nil
		orders, here, heard := n.step(time.Now()), n.local(), n.heard()
		done := n.stopping && (!n.desired.holdsCalls || n.desired.stale)
		n.mutex.Unlock()

		if orders.Hello != nil && here.Address.IsValid() {
			err := n.transport.SendHello(here, *orders.Hello, heard)
			if orders.Advert != nil {
				err = cmp.Or(n.transport.SendAdvert(here, *orders.Advert), err)
			}
			n.note(&sendProblem, "cannot send to the other node", err)
		}
		if change := orders.Transition; change != nil {
			n.log.Info("now "+string(change.To), "reason", change.Reason)
		}
		if done {
			return
		}
		timer.Reset(time.Until(orders.Next))
	}
}

// step runs the election once, and passes its orders on.
func (n *Node) step(now time.Time) election.Orders {
	_, reasonBefore, _ := n.machine.State()
	termBefore := n.record.term
	orders := n.machine.Step(now, election.Conditions{
		Self: n.link.Source, LinkFault: n.link.Fault, Unfit: n.unfit(), Witnessed: len(n.witnesses) > 0,
	})
	state, reason, _ := n.machine.State()
	if orders.Transition == nil && reasonBefore == election.Starting && reason != reasonBefore {
		orders.Transition = &election.Transition{From: state, To: state, Reason: reason} // it started with a fault
	}
	before := n.desired
	d := &n.desired
	d.master, d.actUntil, d.claimLease = state == election.Master, orders.ActUntil, orders.ClaimLease
	d.renewUntil = now.Add(3 * n.settings.Interval.Std())
	d.holdsCalls = d.holdsCalls || d.master
	d.stale = d.stale || orders.CallsLost
	if d.master && (!before.master || orders.Reclaim) {
		d.recover = true
	}
	if orders.Reclaim || orders.Announce || before.actUntil.IsZero() && !d.actUntil.IsZero() {
		d.announced = now
	}
	if d.master != before.master || d.stale != before.stale || d.announced != before.announced {
		n.wakeReconciler.send()
	}
	if d.claimLease && !before.claimLease {
		n.wakeLease.send()
	}
	if n.record.term = n.machine.Term(); n.record.term != termBefore {
		n.wakeSaver.send()
	}
	if orders.Transition != nil {
		n.transition(now, *orders.Transition)
	}
	return orders
}

// unfit says why this node should not serve, if there is a reason.
func (n *Node) unfit() string {
	switch {
	case n.stopping:
		return "the agent is stopping"
	case n.maintenance:
		return maintenanceReason
	case n.desired.addressFail != "":
		return n.desired.addressFail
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
	if n.desired.stale && n.pbx != nil {
		return "FreeSWITCH may still hold calls that have moved"
	}
	return ""
}

func (n *Node) local() vrrp.Local { return vrrp.Local{Interface: n.link.Index, Address: n.link.Source} }

// heard are the other nodes that have ever spoken.
func (n *Node) heard() (list []netip.Addr) {
	for _, peer := range n.machine.Peers(time.Now()) {
		list = append(list, peer.Address)
	}
	return list
}
