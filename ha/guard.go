package ha

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"pbxmate/ha/address"
	"pbxmate/ha/command"
	"pbxmate/ha/pbx"
	"pbxmate/internal/fault"
)

const (
	guardPoll = 100 * time.Millisecond
	// guardAfter is how far into its last second an address may get.
	guardAfter = 500 * time.Millisecond
)

// Guard runs in a process of its own, for when the daemon is dead or frozen. Once the address
// has lapsed, FreeSWITCH hangs up each call that it plays audio to, and deletes its row,
// which by then is the other node's. So the guard stops FreeSWITCH just before.
type Guard struct {
	Addresses address.Set
	Profiles  []string
	Command   command.Line // none means SIGKILL
}

// Guard is nil when these settings need none.
func (s *Settings) Guard() *Guard {
	if !*s.Recover || s.OnDemotion == DemotionKeep {
		return nil
	}
	return &Guard{Addresses: s.addressSet(), Profiles: s.Profiles, Command: s.DemotionCommand}
}

// Run watches until the daemon has ended, and its address is gone or has passed to another daemon.
func (g *Guard) Run(ctx context.Context, daemonEnded <-chan struct{}, dial pbx.Dial, log *slog.Logger) {
	var floating []netip.Addr
	for _, prefix := range g.Addresses.Prefixes {
		floating = append(floating, prefix.Addr())
	}
	freeswitch := pbx.New(dial, g.Profiles, floating, log)

	var leave <-chan time.Time
	var overdue time.Duration
	for {
		select {
		case <-ctx.Done():
			return
		case <-leave:
			return
		case <-daemonEnded:
			daemonEnded = nil
			leave = time.After(2 * address.Lifetime)
		case <-time.After(guardPoll):
		}

		left := g.Addresses.TimeLeft()
		if left == 0 && daemonEnded == nil {
			return
		}

		// Polls are counted, not timed: a guard that was frozen with its daemon gives that one time too.
		overdue += guardPoll
		if left != time.Second {
			overdue = 0
		}
		if overdue == guardAfter {
			_ = fault.HA.Contain(log, func() { g.dropCalls(ctx, freeswitch, log) })
		}
	}
}

func (g *Guard) dropCalls(ctx context.Context, freeswitch *pbx.FreeSWITCH, log *slog.Logger) {
	holds, _ := freeswitch.HoldsCalls(ctx)
	if !holds {
		return
	}

	if err := stopFreeSWITCH(ctx, freeswitch, g.Command); err != nil {
		log.Error("cannot stop FreeSWITCH", "error", err)
		return
	}
	log.Warn("stopped FreeSWITCH, since the agent no longer renews the address")
}
