package failover

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"pbxmate/ha/election"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/netns"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/postgres"
)

const liveTable = pair.Table + "profiles = [\"internal\", \"external\"]\n"

// live is a pair with two calls up. FreeSWITCH only relays the audio of the bridged one, and makes that of the other.
type live struct {
	*pair.Pair
	db      *postgres.Server
	bridged pair.BridgedCall
	music   *phone.Session
}

const liveLegs = 3

func startLive(t *testing.T, tables string) *live {
	t.Helper()
	freeswitch.Binary(t)
	l := &live{Pair: pair.New(t)}
	l.db = l.StartDatabase(t)
	l.StartFreeSWITCH(t, pair.Options(l.db))
	l.Start(t, tables)
	l.bridged = l.Calls(t, 1)[0]
	l.music = l.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: "listener"}).Call(t, "music")
	pair.AgeCalls()
	l.awaitCalls(t, l.A)
	return l
}

// awaitCalls waits until the calls are on master, audible, and ready for the next failover.
func (l *live) awaitCalls(t *testing.T, master *pair.Node) {
	t.Helper()
	master.Await(t, election.Master)
	master.AwaitTracked(t, l.db, liveLegs)
	pair.AwaitAudio(t, l.bridged)
	l.music.WaitHears(t, pair.CalleeTone)
	if l.bridged.Caller.Ended() || l.bridged.Callee.Ended() || l.music.Ended() {
		t.Fatal("a phone was sent BYE")
	}
}

func (l *live) hangUp(t *testing.T, master *pair.Node) {
	t.Helper()
	l.music.Hangup(t)
	l.bridged.Caller.Hangup(t)
	l.bridged.Callee.WaitEnded(t)
	master.AwaitTracked(t, l.db, 0)
}

func TestCallsSurviveEachFaultOverAndBack(t *testing.T) {
	l := startLive(t, liveTable)
	nothing := func(*pair.Node) {}
	resume := func(n *pair.Node) { n.Resume(t) }
	restore := func(n *pair.Node) { n.Await(t, election.Fault); n.Restore(t) }
	lapse := func(n *pair.Node) {
		rig.Eventually(t, "the address lapses", func() bool { return !n.Has(t, pair.Floating) })
		pair.Throughout(t, watch, "the new master's rows are there", func() bool {
			var rows int
			rig.Must(t, l.db.DB.QueryRow("SELECT count(*) FROM recovery").Scan(&rows))
			return rows == liveLegs
		})
	}
	master := l.A
	for _, fault := range []struct {
		name          string
		cause, repair func(*pair.Node)
	}{
		{"FreeSWITCH killed", func(n *pair.Node) { n.FreeSWITCH.Kill() }, nothing},
		{"FreeSWITCH frozen", func(n *pair.Node) { n.FreeSWITCH.Signal(syscall.SIGSTOP) }, nothing},
		{"link cut", func(n *pair.Node) { n.Cut(t) }, restore},
		{"cable pulled", func(n *pair.Node) { n.Unplug(t) }, restore},
		{"switchover", func(n *pair.Node) { n.Do(t, "ha", "switchover") }, nothing},
		{"agent restarted", func(n *pair.Node) { rig.Must(t, n.Agent.Stop()); n.Do(t, "ha", "release") }, resume},
		{"agent killed under systemd", func(n *pair.Node) { n.Agent.Kill(); n.Do(t, "ha", "release") }, resume},
		{"agent killed", func(n *pair.Node) { n.Agent.Signal(syscall.SIGKILL) }, func(n *pair.Node) { lapse(n); n.Resume(t) }},
		{"agent frozen", func(n *pair.Node) { n.Agent.Signal(syscall.SIGSTOP) }, func(n *pair.Node) { lapse(n); n.Agent.Signal(syscall.SIGCONT) }},
	} {
		for range 2 {
			old := master
			master = l.Other(old)
			fault.cause(old)
			l.awaitCalls(t, master)
			t.Logf("%s: %s of silence", fault.name, l.bridged.Caller.LongestSilence())
			fault.repair(old)
			old.ReviveFreeSWITCH(t)
			l.Settle(t, master)
			l.awaitCalls(t, master)
			changes := master.Status(t).Transitions
			if got := changes[len(changes)-1].Recovery; got == nil || got.Legs != liveLegs || !got.Done || got.Error != "" {
				t.Errorf("%s: the recovery is reported as %+v", fault.name, got)
			}
		}
	}

	reinvites := l.bridged.Caller.Reinvites()
	for _, host := range []*netns.Host{l.Other(master).Host, l.Gateway} {
		host.Cut(t)
		undisturbed(t, l.Pair, master)
		host.Restore(t)
		undisturbed(t, l.Pair, master)
	}
	l.awaitCalls(t, master)
	if l.bridged.Caller.Reinvites() != reinvites || l.Other(master).FreeSWITCH.Exited() || l.Other(master).Legs(t) != 0 {
		t.Error("losing the standby or the witness disturbed a call or a FreeSWITCH")
	}
	l.hangUp(t, master)

	master.Do(t, "ha", "switchover")
	l.Settle(t, l.Other(master))
	if master.FreeSWITCH.Exited() {
		t.Error("a FreeSWITCH without calls was stopped")
	}
}

func TestAMasterWithoutAReadyStandbyKeepsItsCalls(t *testing.T) {
	l := startLive(t, liveTable)
	l.B.Do(t, "ha", "maintenance", "on")
	for _, end := range []func(){func() { rig.Must(t, l.A.Agent.Stop()) }, func() { l.A.Agent.Signal(syscall.SIGKILL); _ = l.A.Agent.Wait() }} {
		end()
		l.A.Do(t, "ha", "release")
		l.A.Resume(t)
		l.A.Await(t, election.Master)
		undisturbed(t, l.Pair, l.A)
		l.awaitCalls(t, l.A)
	}
	if l.bridged.Caller.Reinvites() > 0 || l.music.Reinvites() > 0 {
		t.Error("restarting the agent moved the calls")
	}
	l.A.FreeSWITCH.Restart(t)
	l.awaitCalls(t, l.A)
	l.hangUp(t, l.A)
}

func TestRecoveryWaitsForTheDatabase(t *testing.T) {
	l := startLive(t, liveTable)
	l.db.Stop()
	l.A.FreeSWITCH.Kill()
	l.B.Await(t, election.Master)
	rig.Eventually(t, "the status says why no call is back", func() bool {
		return strings.Contains(l.B.Do(t, "ha", "status"), "FreeSWITCH cannot read its database")
	})
	l.db.Resume(t)
	l.awaitCalls(t, l.B)
	l.hangUp(t, l.B)
}

func TestCallsEndUpWithTheLaterMasterAfterASplit(t *testing.T) {
	l := startLive(t, liveTable)
	l.A.Isolate(t)
	l.B.Isolate(t)
	l.awaitCalls(t, l.B)
	l.A.Restore(t)
	l.A.ReviveFreeSWITCH(t)
	l.Settle(t, l.B)
	l.awaitCalls(t, l.B)
	l.hangUp(t, l.B)
}

func TestDemotionCanBeConfigured(t *testing.T) {
	l := startLive(t, liveTable+"on_demotion = \"command\"\ndemotion_command = [\"./stop\"]\n")
	script := fmt.Sprintf("#!/bin/sh\nkill -KILL %d && touch %s/stopped\n", l.A.FreeSWITCH.Pid(), l.A.Dir)
	rig.Must(t, os.Chmod(rig.WriteFile(t, l.A.Dir, "stop", script), 0o755))
	rig.Must(t, l.B.Agent.Stop())
	l.B.Start(t, liveTable+"on_demotion = \"keep\"\n")
	l.Settle(t, l.A)

	l.A.Do(t, "ha", "switchover")
	_, err := os.Stat(l.A.Dir + "/stopped")
	rig.Must(t, err)
	l.A.ReviveFreeSWITCH(t)
	l.Settle(t, l.B)
	l.awaitCalls(t, l.B)

	l.B.Do(t, "ha", "switchover")
	l.Settle(t, l.A)
	if l.B.FreeSWITCH.Exited() {
		t.Error(`FreeSWITCH was stopped in spite of "keep"`)
	}
}
