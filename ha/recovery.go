package ha

import (
	"context"
	"errors"
	"time"

	"pbxmate/ha/command"
	"pbxmate/ha/pbx"
)

const (
	recoverRetry = 250 * time.Millisecond
	// recoverAttempt is for `sofia recover` itself, which takes longer the more calls there are.
	recoverAttempt = 30 * time.Second
	// stopAgain is the wait before a FreeSWITCH that still holds stale calls is stopped once more.
	stopAgain = 5 * time.Second
)

// recoverCalls runs each recovery that the reconciler starts, once the address is there.
func (n *Node) recoverCalls(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.wakeRecovery:
		}
		var promotion *Transition
		n.locked(func() {
			if n.desired.recover && n.desired.master && !n.stopping && *n.settings.Recover {
				promotion = n.record.transitions[len(n.record.transitions)-1]
			}
			n.desired.recover = false
		})
		if promotion != nil {
			n.recoverWithRetries(ctx, promotion)
		}
	}
}

func (n *Node) recoverWithRetries(ctx context.Context, promotion *Transition) {
	var recoverProblem problem
	for began := time.Now(); ; {
		attemptCtx, cancel := context.WithTimeout(ctx, recoverAttempt)
		legs, err := n.pbx.Recover(attemptCtx, n.mayAct)
		cancel()
		last := err == nil || ctx.Err() != nil || !n.currentDesired().master || time.Since(began) > n.settings.RecoverTimeout.Std()
		var total int
		n.locked(func() {
			n.record.legsRecovered += uint64(legs)
			recovery := Recovery{Legs: legs, Done: last}
			if promotion.Recovery != nil {
				recovery.Legs += promotion.Recovery.Legs
			}
			if err != nil {
				recovery.Error = err.Error()
			}
			promotion.Recovery, total = &recovery, recovery.Legs
		})
		switch {
		case err == nil:
			n.log.Info("recovered calls", "legs", total, "took", time.Since(began).Round(time.Millisecond))
			return
		case last:
			n.log.Error("gave up recovering calls", "legs", total, "error", err)
			return
		case !errors.Is(err, pbx.ErrNotMaster):
			n.note(&recoverProblem, "cannot recover calls yet", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(recoverRetry):
		}
	}
}

// dropper is the progress of dropCalls.
type dropper struct {
	stopped time.Time
	problem problem
}

// dropCalls is repeated until FreeSWITCH is known to hold none. The node is unfit until then.
func (n *Node) dropCalls(ctx context.Context, d *dropper) {
	holds, sure := false, true
	if n.pbx != nil && n.settings.OnDemotion != DemotionKeep {
		holds, sure = n.pbx.HoldsCalls(ctx)
	}
	if !holds && sure {
		d.stopped = time.Time{}
		n.input(func(time.Time) { n.desired.stale, n.desired.holdsCalls = false, false })
		n.wakeSaver.send()
	}
	if !holds || time.Since(d.stopped) < stopAgain {
		return
	}
	d.stopped = time.Now()
	err := stopFreeSWITCH(ctx, n.pbx, n.settings.DemotionCommand)
	if n.note(&d.problem, "cannot stop FreeSWITCH", err); err == nil {
		n.log.Warn("stopped FreeSWITCH, since its calls are no longer this node's")
		n.locked(func() { n.record.freeswitchStops++ })
	}
}

// stopFreeSWITCH uses the operator's command, if there is one.
func stopFreeSWITCH(ctx context.Context, freeswitch *pbx.FreeSWITCH, line command.Line) error {
	if len(line) == 0 {
		return freeswitch.Kill(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, stopAgain)
	defer cancel()
	return line.Run(ctx)
}
