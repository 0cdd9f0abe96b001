// Package failover tests pairs of real daemons in network namespaces.
package failover

import (
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/ha/election"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
)

// watch is longer than any wrong failover takes: the hold after a cut, and four adverts.
const watch = 2200 * time.Millisecond

// undisturbed checks that master has served, and the other node has not, since they started.
func undisturbed(t *testing.T, p *pair.Pair, master *pair.Node) {
	t.Helper()
	promotions := master.Status(t).Promotions + p.Other(master).Status(t).Promotions
	pair.Throughout(t, watch, master.Address+" is the only master", func() bool {
		ours, theirs := master.Status(t), p.Other(master).Status(t)
		return ours.Serving && !theirs.Serving && ours.Promotions+theirs.Promotions == promotions
	})
}

func refused(t *testing.T, node *pair.Node, want string, args ...string) {
	t.Helper()
	output, err := node.Try(args...)
	if err == nil || !strings.Contains(output, want) {
		t.Errorf("pbxmate %q gave %v and %q, want a failure with %q", args, err, output, want)
	}
}

func TestSwitchoverAndMaintenance(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	log := p.A.Dir + "/notices"
	p.A.Start(t, pair.Table+`name = "VI_1"
notify = ["sh", "-c", "echo $@ >> `+log+`", "sh"]
notify_master = ["sh", "-c", "ip address show | grep -c 192.0.2.10/ >> `+log+`"]`)
	p.A.Await(t, election.Master)
	refused(t, p.A, "no other node answered", "ha", "switchover")
	p.B.Start(t, pair.Table)
	p.Settle(t, p.A)
	refused(t, p.B, "not the master", "ha", "switchover")
	refused(t, p.A, "already running", "ha", "release")

	p.B.Do(t, "ha", "maintenance", "on")
	rig.Must(t, p.B.Agent.Stop())
	p.B.Resume(t)
	rig.Eventually(t, "maintenance outlives a restart", func() bool { return p.A.Hears(t, election.Fault) })
	refused(t, p.A, "192.0.2.12 is not ready", "ha", "switchover")
	p.B.Do(t, "ha", "maintenance", "off")
	p.Settle(t, p.A)

	output := p.A.Do(t, "ha", "switchover")
	if !strings.Contains(output, "192.0.2.12 took over: switchover") || p.A.Has(t, pair.Floating) {
		t.Errorf("the switchover returned before it was done:\n%s", output)
	}
	p.Settle(t, p.B)
	p.B.Do(t, "ha", "maintenance", "on")
	p.A.Await(t, election.Master)
	p.B.Await(t, election.Fault)
	p.B.Do(t, "ha", "maintenance", "off")
	p.Settle(t, p.A)

	rig.Must(t, p.A.Agent.Stop())
	if p.A.Has(t, pair.Floating) {
		t.Error("the address outlived a stopped agent")
	}
	p.B.Await(t, election.Master)
	notices, err := os.ReadFile(log)
	rig.Must(t, err)
	want := strings.NewReplacer("<", "INSTANCE VI_1 ", ">", " 100\n").Replace("<BACKUP>1\n<MASTER><BACKUP>1\n<MASTER><FAULT><STOP>")
	if string(notices) != want {
		t.Errorf("the notices were\n%swant\n%s", notices, want)
	}
}

func TestPreemption(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	p.A.Start(t, pair.Table)
	p.A.Await(t, election.Master)
	p.B.Start(t, pair.Table+"priority = 200\n")
	p.Settle(t, p.A)
	undisturbed(t, p, p.A)

	rig.Must(t, p.B.Agent.Stop())
	p.B.Start(t, pair.Table+"priority = 200\npreempt = true\npreempt_delay = \"1s\"\n")
	p.Settle(t, p.B)
	if changes := p.B.Status(t).Transitions; changes[1].Time.Sub(changes[0].Time) < time.Second {
		t.Errorf("it preempted before the delay: %+v", changes)
	}
	refused(t, p.B, "straight back", "ha", "switchover")
}

func TestAnUnwellMasterResignsOnlyToAWellStandby(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	for _, node := range []*pair.Node{p.A, p.B} {
		rig.Must(t, os.Chmod(rig.WriteFile(t, node.Dir, "check", "#!/bin/sh\ntest ! -e "+node.Dir+"/unwell\n"), 0o755))
	}
	p.Start(t, pair.Table+"[[ha.check]]\nname = \"flag\"\ncommand = [\"./check\"]\n")
	rig.WriteFile(t, p.B.Dir, "unwell", "")
	p.B.Await(t, election.Fault)
	rig.WriteFile(t, p.A.Dir, "unwell", "")
	rig.Eventually(t, "the master knows it is unwell", func() bool { return strings.HasPrefix(p.A.Status(t).Unfit, "flag: ") })
	undisturbed(t, p, p.A)
	rig.Must(t, os.Remove(p.B.Dir+"/unwell"))
	p.B.Await(t, election.Master)
	p.A.Await(t, election.Fault)
}

func TestAFrozenMasterListensBeforeItActs(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	p.A.Start(t, pair.Table+"priority = 200\n")
	p.A.Await(t, election.Master)
	p.B.Start(t, pair.Table)
	p.Settle(t, p.A)

	p.A.Agent.Signal(syscall.SIGSTOP)
	p.B.Await(t, election.Master)
	rig.Eventually(t, "the address lapses", func() bool { return !p.A.Has(t, pair.Floating) })
	monitor := rig.Start(t, p.A.Command("ip", "monitor", "address"))
	rig.Eventually(t, "the monitor listens", func() bool {
		p.A.IP(t, "address replace 192.0.2.99/32 dev lo")
		return monitor.Output() != ""
	})
	p.A.Agent.Signal(syscall.SIGCONT)
	p.Settle(t, p.B)
	if promotions := p.B.Status(t).Promotions; promotions != 1 || strings.Contains(monitor.Output(), pair.Floating+"/") {
		t.Errorf("the thawed node acted: %d promotions of the other, and\n%s", promotions, monitor.Output())
	}
}
