// Package failover measures failover on two real FreeSWITCH nodes. docs/failover.md has the commands and the figures.
package failover

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
)

const table = pair.Table + "profiles = [\"internal\", \"external\"]\n"

// keepalivedConfig is the usual recipe: a script that checks the profiles each second, and one that recovers.
const keepalivedConfig = `vrrp_script check {
	script "%[1]s/check"
	interval 1
	user root
}
vrrp_instance VI_1 {
	state BACKUP
	nopreempt
	interface eth0
	virtual_router_id 15
	%[2]s
	unicast_peer {
		%[3]s
	}
	virtual_ipaddress {
		192.0.2.10/24
	}
	track_script {
		check
	}
	notify_master "%[1]s/recover" root
}
`

// contender starts on both nodes, leaves A master, and returns how to wait until a node is a ready standby.
type contender func(*testing.B, *pair.Pair) (awaitStandby func(*pair.Node))

func pbxmate(b *testing.B, p *pair.Pair) func(*pair.Node) {
	p.Start(b, table)
	return func(standby *pair.Node) { p.Settle(b, p.Other(standby)) }
}

func keepalived(timing string) contender {
	return func(b *testing.B, p *pair.Pair) func(*pair.Node) {
		dir, cli := b.TempDir(), filepath.Join(filepath.Dir(freeswitch.Binary(b)), "fs_cli")+" -p "+freeswitch.Password
		for name, line := range map[string]string{"check": `test "$(` + cli + ` -x 'sofia status' | grep -c RUNNING)" = 2`, "recover": cli + " -x 'sofia recover'"} {
			rig.Must(b, os.Chmod(rig.WriteFile(b, dir, name, "#!/bin/sh\n"+line+"\n"), 0o755))
		}
		processes := map[*pair.Node]*rig.Process{}
		awaitState := func(node *pair.Node, state string) {
			rig.Eventually(b, "keepalived is "+state, func() bool {
				output := processes[node].Output()
				return strings.HasPrefix(output[max(0, strings.LastIndex(output, "Entering ")):], "Entering "+state)
			})
		}
		processes[p.A] = p.A.StartKeepalived(b, fmt.Sprintf(keepalivedConfig, dir, timing, p.B.Address))
		awaitState(p.A, "MASTER")
		processes[p.B] = p.B.StartKeepalived(b, fmt.Sprintf(keepalivedConfig, dir, timing, p.A.Address))
		return func(standby *pair.Node) { awaitState(standby, "BACKUP") }
	}
}

// BenchmarkSilence reports the longest gap in the audio of any phone in a failover: the median and the worst of b.N failovers.
func BenchmarkSilence(b *testing.B) {
	for _, calls := range []int{1, 100} {
		for _, fault := range []string{"crash", "cut"} {
			for _, c := range []struct {
				name  string
				start contender
			}{{"pbxmate", pbxmate}, {"keepalived", keepalived("advert_int 1")}, {"keepalived_100ms", keepalived("version 3\nadvert_int 0.1")}} {
				b.Run(fmt.Sprintf("calls=%d/%s/%s", calls, fault, c.name), func(b *testing.B) { measure(b, c.start, fault, calls) })
			}
		}
	}
}

func measure(b *testing.B, start contender, fault string, count int) {
	freeswitch.Binary(b)
	p := pair.New(b)
	db := p.StartDatabase(b, "max_connections=300")
	options := pair.Options(db)
	options.Core["loglevel"] = "warning"
	p.StartFreeSWITCH(b, options)
	awaitStandby := start(b, p)
	calls, master := p.Calls(b, count), p.A
	longestSilence := func() (longest time.Duration) {
		master.AwaitTracked(b, db, 2*count)
		pair.AwaitAudio(b, calls...)
		for _, call := range calls {
			longest = max(longest, call.Caller.LongestSilence(), call.Callee.LongestSilence())
		}
		return longest
	}
	var silences []time.Duration
	for b.Loop() {
		old := master
		awaitStandby(p.Other(old))
		pair.AgeCalls()
		time.Sleep(rand.N(time.Second)) // so that the fault falls anywhere between adverts and checks
		longestSilence()
		if fault == "crash" {
			old.FreeSWITCH.Kill()
		} else {
			old.Cut(b)
		}
		master = p.Other(old)
		silences = append(silences, longestSilence())
		// keepalived would lose the calls on the old master's return, so that one is cleared for it.
		old.FreeSWITCH.Kill()
		if fault == "cut" {
			rig.Eventually(b, "the old master lets go", func() bool { return !old.Has(b, pair.Floating) })
			old.Restore(b)
		}
		old.FreeSWITCH.Restart(b)
	}
	slices.Sort(silences)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(silences[len(silences)/2].Seconds(), "median-s")
	b.ReportMetric(silences[len(silences)-1].Seconds(), "worst-s")
}

// BenchmarkSaturation fails on any failover, while four busy loops for each core run for a minute b.N times.
func BenchmarkSaturation(b *testing.B) {
	freeswitch.Binary(b)
	p := pair.New(b)
	p.StartFreeSWITCH(b, pair.Options(p.StartDatabase(b)))
	p.Start(b, table)
	call := p.Calls(b, 1)[0]
	changes := func() int { return len(p.A.Status(b).Transitions) + len(p.B.Status(b).Transitions) }
	before := changes()
	for range 4 * runtime.NumCPU() {
		// A session has a scheduling group, so each loop weighs as much as the whole pair does.
		loop := exec.CommandContext(b.Context(), "sh", "-c", "while :; do :; done")
		loop.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
		rig.Must(b, loop.Start())
		b.Cleanup(func() { _ = loop.Wait() })
	}
	for b.Loop() {
		pair.Throughout(b, time.Minute, "neither node has changed its state", func() bool { return changes() == before })
	}
	pair.AwaitAudio(b, call)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(changes()-before), "transitions")
	b.ReportMetric(float64(p.A.Status(b).Checks[0].Failures+p.B.Status(b).Checks[0].Failures), "failed-probes")
	b.ReportMetric(float64(call.Caller.Reinvites()), "re-INVITEs")
}
