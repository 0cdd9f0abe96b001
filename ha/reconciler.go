package ha

import (
	"context"
	"net/netip"
	"time"

	"pbxmate/ha/address"
	"pbxmate/internal/fault"
)

const (
	// announceFor outlasts the address of a master whose daemon died, which can mislead the neighbours until it lapses.
	announceFor = address.Lifetime + 2*time.Second
	// announceAgain is for a neighbour or a switch that missed all of that.
	announceAgain = 30 * time.Second
	// addressRetry is how long a node that could not add the address stays unfit.
	addressRetry = 5 * time.Second
	// panicLimit is how long the reconciler may go on panicking before the node is unfit.
	// It leaves the other node time to take over before the address lapses.
	panicLimit = address.Lifetime / 2
)

// reconciler makes the interface match the desired state. It alone touches the addresses.
type reconciler struct {
	node *Node

	toldActive  bool // what Options.SetActive last took
	renewedAt   time.Time
	announcedAt time.Time
	failedAt    time.Time
	panicsSince time.Time // zero after a pass without one
	demotion    demotion

	addressProblem, announceProblem problem
}

// reconcile contains a panic in its pass, for the growing pause before a restart would let the address lapse.
func (n *Node) reconcile(ctx context.Context) {
	r := reconciler{node: n}
	ticker := time.NewTicker(address.RenewEvery)
	defer ticker.Stop()

	for {
		select {
		case <-ctx.Done():
			r.setServing(false)
			return
		case <-ticker.C:
		case <-n.wakeReconciler:
		}

		err := fault.HA.Contain(n.log, func() { r.pass(context.WithoutCancel(ctx)) })
		switch {
		case err == nil:
			r.panicsSince = time.Time{}
		case r.panicsSince.IsZero():
			r.panicsSince = time.Now()
			n.wakeReconciler.Send()
		case time.Since(r.panicsSince) >= panicLimit:
			r.fail(err)
		}
	}
}

func (r *reconciler) pass(ctx context.Context) {
	if desired := r.node.currentDesired(); desired.isMaster() {
		r.hold()
	} else {
		r.release(ctx, desired.calls)
	}

	if time.Since(r.failedAt) > addressRetry {
		r.node.locked(func() { r.node.addressFault = "" })
	}
}

// fail makes the node unfit for addressRetry.
func (r *reconciler) fail(err error) {
	r.failedAt = time.Now()
	r.node.input(func(time.Time) { r.node.addressFault = err.Error() })
}

// hold adds or renews the addresses of a master.
func (r *reconciler) hold() {
	n := r.node
	present, err := n.addresses.Present()
	if err != nil {
		n.logProblem(&r.addressProblem, "cannot list the addresses", err)
		return
	}

	desired := n.currentDesired()
	now := time.Now()
	if !now.Before(desired.actUntil) {
		r.holdInDoubt(now, desired, present)
		return
	}

	prefixes := n.settings.prefixes()
	err = n.addresses.Renew(prefixes)
	n.logProblem(&r.addressProblem, "cannot add the address", err)
	if err != nil {
		r.fail(err)
		return
	}

	missing := len(present) < len(prefixes)
	if missing && r.toldActive && now.Sub(r.renewedAt) < address.Lifetime {
		n.log.Warn("another program deleted the floating address; it is back")
		n.locked(func() { n.record.addressRepairs++ })
	}
	r.renewedAt = now

	announcementDue := missing || now.Sub(desired.announced) < announceFor || now.Sub(r.announcedAt) > announceAgain
	if *n.settings.Announce && announcementDue {
		r.announcedAt = now
		n.logProblem(&r.announceProblem, "cannot announce the address", n.contain(n.announcer.Announce))
	}

	// Once it serves, a claim that has to be repeated does not stop it.
	var claimed bool
	n.locked(func() { claimed = n.claimIsSettled() })
	r.setServing(claimed || r.toldActive)
	if desired.recoveryDue {
		n.wakeRole.Send()
	}
}

// holdInDoubt keeps what is there and adds nothing, since another node may have taken over.
func (r *reconciler) holdInDoubt(now time.Time, desired desiredState, present []netip.Prefix) {
	n := r.node
	if desired.isMaster() && now.Before(desired.renewUntil) {
		n.logProblem(&r.addressProblem, "cannot renew the address", n.addresses.Renew(present))
		return
	}

	// A broken election cannot say that the role is lost, so the lapse of the address does.
	var broken bool
	n.locked(func() { broken = n.machineState == machineBroken })
	if broken && len(present) == 0 {
		r.setServing(false)
	}
}

// release takes the addresses off a node that is not master.
func (r *reconciler) release(ctx context.Context, calls callState) {
	n := r.node
	defer r.setServing(false)

	// The calls go first. FreeSWITCH hangs up a call whose audio it cannot send, and deletes its row.
	if calls == callsStale {
		n.dropCalls(ctx, &r.demotion)
	}
	n.logProblem(&r.addressProblem, "cannot remove the address", n.addresses.Remove())

	var winner netip.Addr
	n.locked(func() { winner, n.desired.yieldedTo = n.desired.yieldedTo, netip.Addr{} })
	if winner.IsValid() && *n.settings.Announce {
		// With vrrp_strict, keepalived does not announce the address again whatever it hears.
		err := n.contain(func() error { return n.announcer.AnnounceAt(winner) })
		n.logProblem(&r.announceProblem, "cannot announce the other node", err)
	}
}

// setServing tells the rest of the daemon. If that panics, the next pass tells it again.
func (r *reconciler) setServing(serving bool) {
	n := r.node
	n.locked(func() {
		if n.serving != serving {
			n.serving = serving
			n.wakeNotifier.Send()
		}
	})

	if serving == r.toldActive {
		return
	}
	if n.options.SetActive != nil {
		if err := fault.HA.Contain(n.log, func() { n.options.SetActive(serving) }); err != nil {
			return
		}
	}
	r.toldActive = serving
}

// leave is the reconciler's last work. Calls that no other node took keep their address
// until it lapses, so that a daemon which starts again by then finds them unharmed.
func (n *Node) leave(ctx context.Context) error {
	switch desired := n.currentDesired(); {
	case desired.calls == callsStale:
		n.dropCalls(ctx, new(demotion))
	case desired.isMaster() && n.pbx != nil:
		holds, _ := n.pbx.HoldsCalls(ctx)
		if holds {
			n.log.Warn("no other node took the calls; the address lapses unless the agent starts again",
				"in", address.Lifetime)
			return nil
		}
	}
	return n.addresses.Remove()
}
