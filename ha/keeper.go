package ha

import (
	"context"
	"time"

	"pbxmate/ha/address"
)

const (
	// announceFor outlasts the address of a master whose agent died, which can mislead the neighbours until it lapses.
	announceFor = address.Lifetime + 2*time.Second
	// announceAgain is for a neighbour or a switch that missed all of that.
	announceAgain = 30 * time.Second
	// addressRetry is how long a node that could not add the address stays unfit.
	addressRetry = 5 * time.Second
)

// keeper makes the interface match the node's duty. It alone touches the addresses.
type keeper struct {
	*Node
	active      bool
	renewed     time.Time
	announcedAt time.Time
	failedAt    time.Time
	dropper     dropper

	addressProblem, announceProblem problem
}

func (n *Node) keep(ctx context.Context) {
	k := keeper{Node: n}
	ticker := time.NewTicker(address.RenewEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			k.setActive(false)
			return
		case <-ticker.C:
		case <-n.wakeKeeper:
		}
		if d := n.currentDuty(); d.master {
			k.hold()
		} else {
			k.letGo(context.WithoutCancel(ctx), d.stale)
		}
		if time.Since(k.failedAt) > addressRetry {
			n.locked(func() { n.duty.addressFail = "" })
		}
	}
}

func (n *Node) currentDuty() (d duty) {
	n.locked(func() { d = n.duty })
	return d
}

// mayAct is asked just before each act, since the whole process may have been frozen since the last.
func (n *Node) mayAct() bool { return time.Now().Before(n.currentDuty().actUntil) }

func (k *keeper) hold() {
	present, err := k.addresses.Present()
	if err != nil {
		k.note(&k.addressProblem, "cannot list the addresses", err)
		return
	}
	d, now := k.currentDuty(), time.Now()
	if !now.Before(d.actUntil) {
		if d.master && now.Before(d.renewUntil) {
			k.note(&k.addressProblem, "cannot renew the address", k.addresses.Renew(present))
		}
		return
	}
	err = k.addresses.Renew(k.addresses.Prefixes)
	if k.note(&k.addressProblem, "cannot add the address", err); err != nil {
		k.failedAt = now
		k.sense(func(time.Time) { k.duty.addressFail = err.Error() })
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

func (k *keeper) letGo(ctx context.Context, stale bool) {
	// The calls go first. FreeSWITCH hangs up a call whose audio it cannot send, and deletes its row.
	if stale {
		k.dropCalls(ctx, &k.dropper)
	}
	k.note(&k.addressProblem, "cannot remove the address", k.addresses.Remove())
	k.setActive(false)
}

func (k *keeper) setActive(active bool) {
	if active == k.active {
		return
	}
	k.active = active
	k.locked(func() { k.duty.serving = active })
	k.wakeNotifier.send()
	if k.options.SetActive != nil {
		k.options.SetActive(active)
	}
}

// leave is the keeper's last work. Calls that no other node took keep their address
// until it lapses, so that an agent which starts again by then finds them unharmed.
func (n *Node) leave(ctx context.Context) error {
	d := n.currentDuty()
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
