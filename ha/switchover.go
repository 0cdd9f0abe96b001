package ha

import (
	"context"
	"fmt"
	"time"

	"pbxmate/internal/fault"
)

const (
	// rowsWait allows for FreeSWITCH, which writes its rows in batches.
	rowsWait       = 2 * time.Second
	switchoverPoll = 50 * time.Millisecond
)

// prepareSwitchover waits for a moment at which no call rings and every answered leg has its row.
// Calls that still ring after switchover_wait do not stop the switchover, but legs without a row do.
func (n *Node) prepareSwitchover(ctx context.Context) error {
	err := fault.ErrPanic // unless the machine answers
	n.input(func(now time.Time) { err = n.machine.SwitchoverRefusal(now) })
	if err != nil || n.calls == nil {
		return err
	}

	ringingUntil := time.Now().Add(n.settings.SwitchoverWait.Std())
	var missingSince time.Time
	for ; n.currentDesired().isMaster(); time.Sleep(switchoverPoll) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if n.calls.RingingLegs() > 0 && time.Now().Before(ringingUntil) {
			missingSince = time.Time{}
			continue
		}

		missing := n.legsWithoutRows(ctx)
		switch {
		case len(missing) == 0:
			return nil
		case missingSince.IsZero():
			missingSince = time.Now()
		case time.Since(missingSince) > rowsWait:
			return fmt.Errorf("%d answered legs have no row in FreeSWITCH's recovery table, and would be lost (one is %s); "+
				"see `pbxmate doctor`, or move in spite of that with `pbxmate ha maintenance on`", len(missing), missing[0])
		}
	}
	return nil
}

// legsWithoutRows finds none when it cannot look, for FreeSWITCH may have a way to the database that the daemon lacks.
func (n *Node) legsWithoutRows(ctx context.Context) []string {
	ctx, cancel := context.WithTimeout(ctx, rowsWait)
	defer cancel()

	missing, err := n.calls.UntrackedLegs(ctx)
	if err != nil {
		n.log.Warn("cannot check that every leg has its row", "error", err)
	}
	return missing
}
