package ha

import (
	"context"
	"time"

	"pbxmate/ha/command"
	"pbxmate/ha/pbx"
)

// stopAgain is the wait before a FreeSWITCH that still holds stale calls is stopped once more.
const stopAgain = 5 * time.Second

// demotion is the progress of dropCalls.
type demotion struct {
	stopped time.Time
	problem problem
}

// dropCalls is repeated until FreeSWITCH is known to hold none. The node is unfit until then.
func (n *Node) dropCalls(ctx context.Context, d *demotion) {
	holds, sure := false, true
	if n.pbx != nil && n.settings.OnDemotion != DemotionKeep {
		holds, sure = n.pbx.HoldsCalls(ctx)
	}
	if !sure && n.calls != nil {
		holds = n.calls.HasLegs() // one may have begun since FreeSWITCH last answered
	}

	if !holds && sure {
		d.stopped = time.Time{}
		n.input(func(time.Time) { n.desired.calls = callsNone })
		n.wakeSaver.Send()
	}
	if !holds || time.Since(d.stopped) < stopAgain {
		return
	}

	d.stopped = time.Now()
	err := stopFreeSWITCH(ctx, n.pbx, n.settings.DemotionCommand)
	n.logProblem(&d.problem, "cannot stop FreeSWITCH", err)
	if err == nil {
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
