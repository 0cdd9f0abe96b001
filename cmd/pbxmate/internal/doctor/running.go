package doctor

import (
	"fmt"
	"strings"

	"pbxmate/agent"
	"pbxmate/sipedge"
	"pbxmate/sipedge/routing"
)

// checkRunning reports what only the running daemon knows.
func (d *doctor) checkRunning(status agent.Status, restart string) {
	if status.Config != nil {
		d.checkLoaded(status.Config, restart)
	}
	if len(status.Panics) > 0 {
		d.on("daemon", "").warn("it has had internal errors", "please report the log's lines with `internal error`")
	}
	if status.LogLinesLost > 0 {
		d.on("log", "").warn(fmt.Sprint(status.LogLinesLost, " lines were lost"), "find out why the log's reader falls behind")
	}
	if status.Records != nil {
		d.checkRecords(*status.Records)
	}
	if status.Edge != nil {
		d.checkServices(status.Edge)
		d.checkTraffic(status.Edge)
	}
	if status.Edge != nil && status.Edge.Media != nil {
		d.checkRelayedCalls(status.Edge.Media)
	}
}

func (d *doctor) checkLoaded(config *agent.ConfigStatus, restart string) {
	const reload = "run `pbxmate reload`"
	t := d.on("reload", "")

	switch {
	case len(config.Edited) > 0 && config.Refused != "":
		t.fault("the last reload was refused, so the daemon runs the old file: "+config.Refused, "correct that, and "+reload)
	case len(config.Edited) > 0:
		t.fault(strings.Join(config.Edited, ", ")+" was edited and not reloaded", reload)
	case config.Refused != "":
		t.warn("the last reload was refused: "+config.Refused, reload)
	}

	if len(config.NeedRestart) > 0 {
		t.fault("a reload cannot apply the change of "+strings.Join(config.NeedRestart, ", "), restart)
	}
}

func (d *doctor) checkRecords(records agent.RecordsStatus) {
	t := d.on("call records", "")
	fix := "make sure that the daemon's user can write " + d.config.CallRecords.File + ", and that its disk has room"

	switch {
	case records.Error != "":
		t.fault(fmt.Sprintf("they are being lost, %d so far: %s", records.Lost, records.Error), fix)
	case records.Lost > 0:
		t.warn(fmt.Sprint(records.Lost, " were lost since the start"), fix)
	}
}

func (d *doctor) checkServices(edge *sipedge.Status) {
	if database := edge.Database; database != nil && database.Error != "" {
		d.on("daemon", "database").fault("its last read failed: "+database.Error,
			"once the database answers, run `pbxmate reload`; the trunks that were read last serve meanwhile")
	}

	switch t, cluster := d.on("cluster", ""), edge.Cluster; {
	case cluster == nil:
	case cluster.Connected:
		t.ok(fmt.Sprint("Redis answers; nodes: ", len(cluster.Nodes)))
	default:
		t.fault(strings.TrimSuffix("Redis does not answer, so limits and bans are not shared: "+cluster.Error, ": "),
			"start Redis, or correct cluster.redis and restart")
	}
}

// checkTraffic reports what real calls and probes have met, which doctor's own OPTIONS may not.
func (d *doctor) checkTraffic(edge *sipedge.Status) {
	down := func(name string, peer routing.Reachability) {
		if peer.State == routing.Down && len(peer.Servers) > 0 { // doctor looks up the names itself
			d.on("traffic", name).fault(peer.Address+" is down: "+peer.Reason,
				"check the address, the firewall and that it accepts this host; `pbxmate trace` shows what is sent")
		}
	}
	for _, pbx := range edge.PBXs {
		down(pbx.Name, pbx.Reachability)
	}
	for _, t := range edge.Trunks {
		for _, gateway := range t.Gateways {
			down(t.Name, gateway.Reachability)
		}
	}

	// Scanners are refused too, so this is no fault.
	for _, stranger := range edge.RefusedSources {
		d.on("refused source", stranger.Address.String()).warn(stranger.Summary(), stranger.Fix)
	}
}
