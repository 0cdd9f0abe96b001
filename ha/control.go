package ha

import (
	"context"
	"errors"
	"fmt"
	"time"

	"pbxmate/ha/election"
)

const maintenanceReason = "maintenance"

// Switchover moves the address and the calls to the other node, and returns when this one has let go.
// After an error nothing has changed.
func (n *Node) Switchover(ctx context.Context) (Status, error) {
	var until time.Time
	var err error
	n.input(func(now time.Time) { until, err = n.machine.Switchover(now) })
	if err == nil && !n.awaitHandover(ctx, until) {
		err = errors.New("no other node answered; this one stays master")
	}
	return n.Status(), err
}

// SetMaintenance keeps this node from being master, across restarts. A master serves on until the other node takes over.
func (n *Node) SetMaintenance(ctx context.Context, on bool) (Status, error) {
	n.input(func(time.Time) { n.maintenance = on })
	if err := n.file.save(n.storedState); err != nil {
		return Status{}, fmt.Errorf("the change holds only until the agent restarts: %w", err)
	}
	n.log.Info("maintenance", "on", on)
	n.await(ctx, time.Now().Add(n.machine.OfferTime()), func() bool {
		state, reason, _ := n.machine.State()
		return on == (state == election.Fault && reason == maintenanceReason) && !n.desired.serving || !on && state == election.Master
	})
	return n.Status(), nil
}

func (n *Node) awaitHandover(ctx context.Context, until time.Time) bool {
	if !n.await(ctx, until.Add(n.settings.Interval.Std()), func() bool { return !n.desired.master }) {
		return false
	}
	n.await(ctx, time.Now().Add(stopAgain), func() bool { return !n.desired.serving })
	return true
}

// await calls holds under the lock.
func (n *Node) await(ctx context.Context, until time.Time, holds func() bool) (held bool) {
	for {
		if n.locked(func() { held = holds() }); held || ctx.Err() != nil || time.Now().After(until) {
			return held
		}
		time.Sleep(10 * time.Millisecond)
	}
}
