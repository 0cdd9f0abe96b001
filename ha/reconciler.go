package ha

import (
	"context"
	"time"

	"pbxmate/ha/address"
)

const (
	// announceFor outlasts the address of a master whose daemon died, which can mislead the neighbours until it lapses.
	announceFor = address.Lifetime + 2*time.Second
	// announceAgain is for a neighbour or a switch that missed all of that.
	announceAgain = 30 * time.Second
	// addressRetry is how long a node that could not add the address stays unfit.
	addressRetry = 5 * time.Second
)

// reconciler makes the interface match the desired state. It alone touches the addresses.
type reconciler struct {
	*Node
	active      bool
	renewed     time.Time
	announcedAt time.Time
	failedAt    time.Time
	dropper     dropper

	addressProblem, announceProblem problem
}

func (n *Node) reconcile(ctx context.Context) {
	k := reconciler{Node: n}
	ticker := time.NewTicker(address.RenewEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			k.setActive(false)
			return
		case <-ticker.C:
		case <-n.wakeReconciler:
		}
		if d := n.currentDesired(); d.master {
			k.hold()
		} else {
			k.release(context.WithoutCancel(ctx), d.stale)
		}
		if time.Since(k.failedAt) > addressRetry {
			n.locked(func() { n.desired.addressFail = "" })
		}
	}
}

func (n *Node) currentDesired() (d desiredState) {
	n.locked(func() { d = n.desired })
	return d
}

// mayAct is asked just before each act, since the whole process may have been frozen since the last.
func (n *Node) mayAct() bool { return time.Now().Before(n.currentDesired().actUntil) }

func (k *reconciler) hold() {
	present, err := k.addresses.Present()
	if err != nil {
		k.note(&k.addressProblem, "cannot list the addresses", err)
		return
	}
	d, now := k.currentDesired(), time.Now()
	if !now.Before(d.actUntil) {
		if d.master && now.Before(d.renewUntil) {
			k.note(&k.addressProblem, "cannot renew the address", k.addresses.Renew(present))
		}
		return
	}
	err = k.addresses.Renew(k.addresses.Prefixes)
	if k.note(&k.addressProblem, "cannot add the address", err); err != nil {
		k.failedAt = now
		k.input(func(time.Time) { k.desired.addressFail = err.Error() })
		return
	}
	missing := len(present) < len(k.addresses.Prefixes)
	if missing && k.active && now.Sub(k.renewed) < address.Lifetime {
		k.log.Warn("another program deleted the floating address; it is back")
		k.locked(func() { k.record.addressRepairs++ })
	}
	k.renewed = now
	if *k.settings.Announce && (missing || now.Sub(d.announced) < announceFor || now.Sub(k.announcedAt) > announceAgain) {
		k.announcedAt = now
		k.note(&k.announceProblem, "cannot announce the address", k.announcer.Announce())
	}
	if k.setActive(true); d.recover {
		k.wakeRecovery.send()
	}
}

func (k *reconciler) release(ctx context.Context, stale bool) {
	// The calls go first. FreeSWITCH hangs up a call whose audio it cannot send, and deletes its row.
	if stale {
		k.dropCalls(ctx, &k.dropper)
	}
	k.note(&k.addressProblem, "cannot remove the address", k.addresses.Remove())
	k.setActive(false)
}

func (k *reconciler) setActive(active bool) {
	if active == k.active {
		return
	}
	k.active = active
	k.locked(func() { k.desired.serving = active })
	k.wakeNotifier.send()
	if k.options.SetActive != nil {
		k.options.SetActive(active)
	}
}

// leave is the reconciler's last work. Calls that no other node took keep their address
// until it lapses, so that a daemon which starts again by then finds them unharmed.
func (n *Node) leave(ctx context.Context) error {
	d := n.currentDesired()
	if d.stale {
		n.dropCalls(ctx, new(dropper))
	} else if d.master && n.pbx != nil {
		if holds, _ := n.pbx.HoldsCalls(ctx); holds {
			n.log.Warn("no other node took the calls; the address lapses unless the agent starts again", "in", address.Lifetime)
			return nil
		}
	}
	return n.addresses.Remove()
}
