package doctor

import (
	"context"
	"fmt"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/cmd/pbxmate/internal/setup"
)

func (d *doctor) checkDaemon(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	t, restart := d.on("daemon", ""), "start it again with `pbxmate run`"
	if unit := setup.Unit(d.ConfigPath); unit != "" {
		restart = fmt.Sprintf("run `systemctl restart %s`; if that fails, `journalctl -u %[1]s` says why", unit)
	}

	var status agent.Status
	client, err := d.config.Client()
	if err == nil {
		status, err = api.Get[agent.Status](ctx, client, "/v1/status")
	}
	if err != nil {
		t.fault(err.Error(), restart)
		return
	}
	d.client = client

	c := d.config
	sameParts := (status.Edge == nil) == (c.Edge == nil) &&
		(status.FreeSWITCH == nil) == (c.FreeSWITCH == nil) &&
		(status.HA == nil) == (c.HA == nil)
	switch {
	case !sameParts:
		t.fault("it runs other parts than the file has", restart)
	case status.Edge != nil && fmt.Sprint(status.Edge.Listen) != fmt.Sprint(c.Edge.Listen):
		t.fault(fmt.Sprintf("it listens on %v, and the file says %v", status.Edge.Listen, c.Edge.Listen), restart)
	case status.Edge != nil && status.Edge.Draining:
		t.fault("it is draining, and refuses new calls", "run `pbxmate drain --undo`")
	case status.Version != agent.Version():
		t.warn(fmt.Sprintf("it runs version %s, and %s is installed", status.Version, agent.Version()), restart)
	default:
		t.ok("it runs")
	}
	d.checkRunning(status, restart)
}
