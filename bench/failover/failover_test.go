// Package failover measures failover on two real FreeSWITCH nodes. docs/failover.md has the commands and the figures.
package failover

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/postgres"
	"pbxmate/test/rig/usage"
)

const table = pair.Table + "profiles = [\"internal\", \"external\"]\n"

var (
	callCounts = flag.String("calls", "1,100", "the numbers of calls for BenchmarkSilence")
	loops      = flag.Int("loops", 4*runtime.NumCPU(), "the busy loops of BenchmarkSaturation")
)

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

// contender starts on both nodes, and leaves A master.
type contender func(*testing.B, *pair.Pair) waits

// waits tell the benchmark how far a contender has come.
type waits struct {
	standby  func(b *testing.B, node *pair.Node, calls int) // until the node is ready to take these calls over
	handBack func(b *testing.B, node *pair.Node)            // until the audio that phones hear is FreeSWITCH's own
}

func pbxmate(b *testing.B, p *pair.Pair) waits {
	p.Start(b, table)
	return waits{
		standby: func(b *testing.B, node *pair.Node, calls int) {
			p.Settle(b, p.Other(node))
			node.AwaitBridged(b, calls)
		},
		handBack: func(b *testing.B, node *pair.Node) { node.AwaitBridged(b, 0) },
	}
}

func keepalived(timing string) contender {
	return func(b *testing.B, p *pair.Pair) waits {
		dir, cli := b.TempDir(), filepath.Join(filepath.Dir(freeswitch.Binary(b)), "fs_cli")+" -p "+freeswitch.Password
		for name, line := range map[string]string{"check": `test "$(` + cli + ` -x 'sofia status' | grep -c RUNNING)" = 2`, "recover": cli + " -x 'sofia recover'"} {
			rig.Must(b, os.Chmod(rig.WriteFile(b, dir, name, "#!/bin/sh\n"+line+"\n"), 0o755))
		}
		processes := map[*pair.Node]*rig.Process{}
		awaitState := func(b *testing.B, node *pair.Node, state string) {
			rig.Eventually(b, "keepalived is "+state, func() bool {
				output := processes[node].Output()
				return strings.HasPrefix(output[max(0, strings.LastIndex(output, "Entering ")):], "Entering "+state)
			})
		}
		processes[p.A] = p.A.StartKeepalived(b, fmt.Sprintf(keepalivedConfig, dir, timing, p.B.Address))
		awaitState(b, p.A, "MASTER")
		processes[p.B] = p.B.StartKeepalived(b, fmt.Sprintf(keepalivedConfig, dir, timing, p.A.Address))
		return waits{
			standby:  func(b *testing.B, node *pair.Node, _ int) { awaitState(b, node, "BACKUP") },
			handBack: func(*testing.B, *pair.Node) {},
		}
	}
}

// BenchmarkSilence reports the longest gap in the audio of any phone in a failover: the median and the worst of b.N failovers.
func BenchmarkSilence(b *testing.B) {
	for count := range strings.SplitSeq(*callCounts, ",") {
		calls, err := strconv.Atoi(count)
		rig.Must(b, err)

		for _, c := range []struct {
			name  string
			start contender
		}{{"pbxmate", pbxmate}, {"keepalived", keepalived("advert_int 1")}, {"keepalived_100ms", keepalived("version 3\nadvert_int 0.1")}} {
			b.Run(fmt.Sprintf("calls=%d/%s", calls, c.name), func(b *testing.B) {
				s := startSite(b, c.start, calls)
				b.Run("crash", func(b *testing.B) { s.measure(b, func(old *pair.Node) { old.FreeSWITCH.Signal(syscall.SIGKILL) }) })
				b.Run("cut", func(b *testing.B) { s.measure(b, func(old *pair.Node) { old.Cut(b) }) })
			})
		}
	}
}

// site is a pair with calls up.
type site struct {
	*pair.Pair
	owner  *testing.B // whose end stops the processes
	await  waits
	db     *postgres.Server
	master *pair.Node
	calls  []pair.BridgedCall
}

func startSite(b *testing.B, start contender, calls int) *site {
	freeswitch.Binary(b)
	s := &site{Pair: pair.New(b), owner: b}
	s.db, s.master = s.StartDatabase(b, "max_connections=300"), s.A

	options := pair.Options(s.db)
	options.Core["loglevel"] = "warning"
	s.StartFreeSWITCH(b, options)
	s.await = start(b, s.Pair)
	s.calls = s.Calls(b, calls)
	pair.AgeCalls()
	return s
}

func (s *site) measure(b *testing.B, fault func(old *pair.Node)) {
	var silences []time.Duration
	var undisturbed, recovery, freeswitchCPU time.Duration
	for b.Loop() {
		old, next := s.master, s.Other(s.master)
		s.revive(b, next)
		s.longestSilence()
		time.Sleep(time.Second + rand.N(time.Second)) // so that the fault falls anywhere between adverts and checks
		undisturbed = max(undisturbed, s.longestSilence())

		began, used := time.Now(), usage.Of(next.FreeSWITCH.Pid()).CPU
		fault(old)
		s.master = next
		s.awaitRecovery(b)
		recovery += time.Since(began)
		freeswitchCPU += usage.Of(next.FreeSWITCH.Pid()).CPU - used

		s.await.handBack(b, next)
		pair.AwaitAudio(b, s.calls...)
		silences = append(silences, s.longestSilence())

		// keepalived would lose the calls on the old master's return, so that one is cleared for it.
		old.FreeSWITCH.Kill()
		rig.Eventually(b, "the old master lets go", func() bool { return !old.Has(b, pair.Floating) })
		old.Restore(b)
	}

	slices.Sort(silences)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(silences[len(silences)/2].Seconds(), "median-s")
	b.ReportMetric(silences[len(silences)-1].Seconds(), "worst-s")
	b.ReportMetric(undisturbed.Seconds(), "undisturbed-s")
	b.ReportMetric(recovery.Seconds()/float64(b.N), "recovery-s")
	b.ReportMetric(freeswitchCPU.Seconds()/float64(b.N), "freeswitch-cpu-s")
}

func (s *site) revive(b *testing.B, standby *pair.Node) {
	if standby.FreeSWITCH.Exited() {
		standby.FreeSWITCH.Restart(s.owner)
	}
	s.await.standby(b, standby, len(s.calls))
	s.master.AwaitTracked(b, s.db, 2*len(s.calls))
	pair.AwaitAudio(b, s.calls...)
}

// awaitRecovery begins with a cheap question, so that it takes little processor time from what it waits for.
func (s *site) awaitRecovery(b *testing.B) {
	core := s.master.FreeSWITCH.API(b, "global_getvar core_uuid")
	rig.Eventually(b, "the new master has every leg", func() bool {
		var legs int
		rig.Must(b, s.db.DB.QueryRow("SELECT count(*) FROM recovery WHERE runtime_uuid = $1", core).Scan(&legs))
		return legs == 2*len(s.calls)
	})
	s.master.AwaitTracked(b, s.db, 2*len(s.calls))
}

// longestSilence is that of any phone since it was last asked.
func (s *site) longestSilence() (longest time.Duration) {
	for _, call := range s.calls {
		longest = max(longest, call.Caller.LongestSilence(), call.Callee.LongestSilence())
	}
	return longest
}

// BenchmarkSaturation fails on any failover, while busy loops run for a minute b.N times.
func BenchmarkSaturation(b *testing.B) {
	freeswitch.Binary(b)
	p := pair.New(b)
	p.StartFreeSWITCH(b, pair.Options(p.StartDatabase(b)))
	p.Start(b, table)
	call := p.Calls(b, 1)[0]
	changes := func() int { return len(p.A.Status(b).Transitions) + len(p.B.Status(b).Transitions) }
	before := changes()
	for range *loops {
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
