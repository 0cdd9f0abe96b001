package ha

import (
	"context"
	"errors"
	"fmt"
	"time"

	"pbxmate/ha/election"
	"pbxmate/internal/fault"
)

const maintenanceReason = "maintenance"

// Switchover moves the address and the calls to the other node, and returns when this one has let go.
// After an error nothing has changed.
func (n *Node) Switchover(ctx context.Context) (Status, error) {
	if err := n.prepareSwitchover(ctx); err != nil {
		return n.Status(), err
	}

	var until time.Time
	err := fault.ErrPanic // unless the machine answers
	n.input(func(now time.Time) { until, err = n.machine.Switchover(now) })
	if err != nil {
		return n.Status(), err
	}

	steppedDown := n.await(ctx, until.Add(n.settings.Interval.Std()), func() bool { return !n.desired.isMaster() })
	if !steppedDown {
		return n.Status(), errors.New("no other node answered; this one stays master")
	}

	n.await(ctx, time.Now().Add(stopAgain), func() bool { return !n.serving })
	return n.Status(), nil
}

// SetMaintenance keeps this node from being master, across restarts. A master serves on until the other node takes over.
func (n *Node) SetMaintenance(ctx context.Context, on bool) (Status, error) {
	if on {
		_ = n.prepareSwitchover(ctx) // maintenance is also the way to move in spite of what it finds
	}

	n.input(func(time.Time) { n.maintenance = on })
	if err := n.file.save(n.storedState); err != nil {
		return Status{}, fmt.Errorf("the change holds only until the agent restarts: %w", err)
	}
	n.log.Info("maintenance", "on", on)

	n.await(ctx, time.Now().Add(n.settings.electionConfig().OfferTime()), func() bool {
		state, reason, _ := n.machine.State()
		inMaintenance := state == election.Fault && reason == maintenanceReason
		if on {
			return inMaintenance && !n.serving
		}
		return state == election.Master || (!inMaintenance && !n.serving)
	})
	return n.Status(), nil
}

// await calls holds under the lock.
func (n *Node) await(ctx context.Context, until time.Time, holds func() bool) (held bool) {
	for {
		n.locked(func() { held = holds() })
		if held || ctx.Err() != nil || time.Now().After(until) {
			return held
		}
		time.Sleep(10 * time.Millisecond)
	}
}
