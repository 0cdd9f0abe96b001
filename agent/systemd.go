package agent

import (
	"context"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"pbxmate/internal/fault"
)

func tellSystemd(state string) {
	_, _ = daemon.SdNotify(false, state) // not under systemd, there is nobody to tell
}

// feedWatchdog vouches for the daemon only while its parts answer, so that systemd restarts one that is stuck.
func (a *Daemon) feedWatchdog(ctx context.Context) error {
	limit, _ := daemon.SdWatchdogEnabled(false)
	if limit == 0 {
		return nil
	}

	ticks := time.Tick(limit / 4)
	for {
		select {
		case <-ticks:
		case <-ctx.Done():
			return nil
		}

		answered := make(chan struct{})
		go func() {
			a.awaitParts()
			close(answered)
		}()

		select {
		case <-answered:
			tellSystemd(daemon.SdNotifyWatchdog)
		case <-ctx.Done():
			return nil
		}
	}
}

// awaitParts returns once each part has shown that it is not deadlocked. It waits for nothing outside the process.
// A panic counts as an answer, or else systemd would end the other parts for it.
func (a *Daemon) awaitParts() {
	if a.edge != nil {
		_ = fault.Edge.Contain(a.log, a.edge.AwaitLoops)
	}
	if a.freeswitch != nil {
		_ = fault.FreeSWITCH.Contain(a.log, func() { a.freeswitch.Status() })
	}
	if a.ha != nil {
		_ = fault.HA.Contain(a.log, func() { a.ha.Status() })
	}
}
