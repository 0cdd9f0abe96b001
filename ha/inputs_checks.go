package ha

import (
	"context"
	"slices"
	"sync"

	"pbxmate/ha/health"
	"pbxmate/ha/link"
)

const freeswitchCheck = "freeswitch"

func (n *Node) makeChecks() {
	timing := func(t TimingSettings) health.Timing {
		return health.Timing{Interval: t.Interval.Std(), Timeout: t.Timeout.Std(), Rise: t.Rise, Fall: t.Fall}
	}
	add := func(name string, t TimingSettings, probe func(context.Context) error) {
		subject := health.Subject{Probe: probe, Starved: health.ProcessorsBusy}
		n.checks = append(n.checks, health.New(name, timing(t), subject))
	}

	if n.pbx != nil {
		n.checks = append(n.checks, health.New(freeswitchCheck, timing(n.settings.Health), n.pbx.Subject()))
	}

	linkUp := func(name string) func(context.Context) error {
		return func(context.Context) error { return link.Up(name) }
	}
	if name := n.settings.AddressInterface; name != n.settings.Interface {
		add("address_interface", n.settings.Health, linkUp(name))
	}

	for _, check := range n.settings.Checks {
		switch {
		case check.SIP != nil:
			add(check.Name, check.TimingSettings, check.SIP.Probe)
		case check.Link != "":
			add(check.Name, check.TimingSettings, linkUp(check.Link))
		default:
			add(check.Name, check.TimingSettings, func(ctx context.Context) error { return check.Command.Run(ctx) })
		}
	}
}

func (n *Node) allChecks() []*health.Check {
	if n.databaseCheck == nil {
		return n.checks
	}
	return append(slices.Clone(n.checks), n.databaseCheck)
}

func (n *Node) runChecks(ctx context.Context) {
	var checkers sync.WaitGroup
	for _, check := range n.allChecks() {
		checkers.Go(func() {
			n.supervise(ctx, func(ctx context.Context) { check.Run(ctx, n.log, n.checkChanged) })
		})
	}
	checkers.Wait()

	if n.pbx != nil {
		n.pbx.Close()
	}
}

func (n *Node) checkChanged(status health.Status) {
	n.wakeElection.Send()
	if !status.Healthy {
		n.log.Warn("check failed", "check", status.Name, "error", status.Error)
		return
	}
	n.log.Info("check passed", "check", status.Name)

	// FreeSWITCH may have restarted on a master that nobody replaced.
	if status.Name == freeswitchCheck {
		n.locked(func() { n.desired.recoveryDue = n.desired.isMaster() })
		n.wakeReconciler.Send()
	}
}
