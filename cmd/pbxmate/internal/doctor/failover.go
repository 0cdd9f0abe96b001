package doctor

import (
	"context"
	"net"
	"os/exec"
	"slices"
	"time"

	"pbxmate/ha"
	"pbxmate/ha/command"
	"pbxmate/ha/election"
	"pbxmate/ha/vrrp"
)

func (d *doctor) checkFailover(ctx context.Context) {
	settings := d.config.HA
	for _, name := range slices.Compact([]string{settings.Interface, settings.AddressInterface}) {
		if device, err := net.InterfaceByName(name); err != nil {
			d.on("interface", name).fault("this host has no such interface", "correct it in [ha]; `ip link` lists them")
		} else if device.Flags&net.FlagUp == 0 {
			d.on("interface", name).fault("it is down", "run `ip link set "+name+" up`")
		}
	}
	d.checkNonlocalBind()
	d.checkRestartPolicy(ctx)
	d.checkClaimCommands()
	if d.config.Edge != nil && d.config.Edge.Secret == "" {
		d.on("secret", "").fault("each node generates its own edge.secret, so the other cannot route this one's calls",
			"set edge.secret on both nodes to what the master has in "+d.config.StateDir+"/edge-secret")
	}

	// The counters run from the daemon's start, so only what they gain now is a fault.
	before, ok := askDaemon[ha.Status](ctx, d, "/v1/ha")
	if ok {
		select {
		case <-time.After(min(4*settings.Interval.Std(), queryTimeout)):
		case <-ctx.Done():
		}
	}
	status, ok := askDaemon[ha.Status](ctx, d, "/v1/ha")
	if ok {
		d.checkNodeState(status)
		d.checkAudioBridge(status)
		d.checkOtherNode(before, status)
	}
}

// checkClaimCommands runs neither. A standby's fault would otherwise show only when it has to take over.
func (d *doctor) checkClaimCommands() {
	check := func(key string, line command.Line) {
		if len(line) == 0 {
			return
		}
		if path, err := exec.LookPath(line[0]); err != nil {
			d.on("claim", key).fault(err.Error(), "install that program on this node, and let pbxmate's user run it")
		} else {
			d.on("claim", key).ok(path + " is there")
		}
	}
	check("claim_command", d.config.HA.ClaimCommand)
	check("verify_command", d.config.HA.VerifyCommand)
}

func (d *doctor) checkNodeState(status ha.Status) {
	const fix = "see `pbxmate ha status`"
	switch t := d.on("failover", ""); {
	case status.Maintenance:
		t.warn("this node is in maintenance, and takes no calls over", "end it with `pbxmate ha maintenance off`")
	case status.State == election.Fault:
		t.fault("this node cannot take over: "+status.Reason, fix)
	case status.Unfit != "":
		t.fault("this master is unwell: "+status.Unfit, fix)
	default:
		t.ok("this node is " + string(status.State))
	}

	// The checks of the database and of the claim can fail on a node that keeps its role.
	if status.State != election.Fault && status.Unfit == "" {
		for _, check := range status.Checks {
			if check.Error != "" {
				d.on("failover", check.Name).fault(check.Error, fix)
			}
		}
	}

	if !slices.ContainsFunc(status.Witnesses, func(w ha.WitnessStatus) bool { return w.Reachable }) {
		d.on("witness", "").warn("no witness answers, so this node cannot tell when it is cut off",
			"list a host that is always up in ha.witnesses")
	}
	if status.Lease != nil && !status.Lease.Reachable {
		d.on("lease", "").fault("its database does not answer", "correct ha.lease.url; the daemon's log has the error")
	}
}

func (d *doctor) checkOtherNode(before, now ha.Status) {
	for _, differs := range []struct {
		drop vrrp.Drop
		key  string
	}{
		{vrrp.DropAddresses, "addresses"},
		{vrrp.DropVersion, "version"},
		{vrrp.DropPassword, "password"},
		{vrrp.DropInterval, "interval"},
	} {
		if now.Dropped[differs.drop] > before.Dropped[differs.drop] {
			d.on("other_node", differs.key).fault("its adverts are dropped, so both nodes can be master",
				"give both nodes the same ha."+differs.key)
		}
	}

	const silentFix = "start pbxmate there with the same router_id, " +
		"and let VRRP (IP protocol 112) and UDP ha.hello_port through; a keepalived standby is always silent"
	if len(now.Peers) == 0 {
		d.on("other_node", "").fault("none is heard", silentFix)
	}
	for _, peer := range now.Peers {
		switch t := d.on("other_node", peer.Address.String()); election.State(peer.State) {
		case election.Master, election.Standby:
			t.ok("it is " + peer.State)
		case election.Fault:
			t.fault("it cannot take over", "run `pbxmate doctor` there")
		default:
			t.fault("it is not heard", silentFix)
		}
	}
}
