package failover

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/ha/election"
	"pbxmate/ha/forward"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/baresip"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/inside"
	"pbxmate/test/rig/phone"
)

// stall is a claim command that waits. A new master then has the address and recovers nothing,
// so whatever a phone hears has come through the kernel.
type stall struct{ path string }

func newStall(t *testing.T) stall {
	dir, _ := rig.Unprivileged(t)
	return stall{filepath.Join(dir, "stall")}
}

func (s stall) keys() string {
	return fmt.Sprintf("claim_timeout = \"300s\"\nclaim_command = [\"sh\", \"-c\", \"while [ -e %s ]; do sleep 0.1; done\"]\n", s.path)
}

// failOver returns when the phones reach the other node, and have taken in all that the old master sent.
func (s stall) failOver(t *testing.T, o *office, fault func(old *pair.Node)) {
	t.Helper()
	rig.Must(t, os.WriteFile(s.path, nil, 0o644))
	old := o.master
	o.master = o.Other(old)
	fault(old)

	rig.Eventually(t, "the other node is master", func() bool { return o.master.Status(t).State == election.Master })
	time.Sleep(300 * time.Millisecond)
}

func (s stall) end(t *testing.T) { rig.Must(t, os.Remove(s.path)) }

// wantSilence fails for each call of which a phone is sent any audio at all.
func wantSilence(t *testing.T, calls map[string]pair.BridgedCall) {
	t.Helper()
	heard := func(call pair.BridgedCall) int { return len(call.Caller.Samples()) + len(call.Callee.Samples()) }
	before := map[string]int{}
	for name, call := range calls {
		before[name] = heard(call)
	}

	time.Sleep(time.Second)
	for name, call := range calls {
		if heard(call) > before[name] {
			t.Errorf("audio crossed in the call that was %s", name)
		}
	}
}

// callThroughNAT has a caller whose RTP comes from another address than its SDP gives, and who cannot be reached at that one.
func (o *office) callThroughNAT(t *testing.T) pair.BridgedCall {
	const private = "192.0.2.21"
	o.Outside.IP(t, "address add "+private+"/24 dev eth0")
	o.Outside.Run(t, rig.Tool(t, "nft"), "add table ip nat { chain out { type nat hook postrouting priority 100; ip saddr "+private+
		" udp dport 16384-32768 snat to "+pair.OutsideHost+":61000-62000; }; }")
	o.Outside.Drop(t, "ip daddr "+private+" udp sport 16384-32768 ct state new")

	caller := phone.New(t, phone.Options{Namespace: o.Outside.Namespace, Host: private, Server: pair.Floating + ":5080", Tone: pair.CallerTone})
	callee := o.callee(t)
	return connect(t, caller, callee.User, callee)
}

// echo calls baresip, which says back what it hears.
func (o *office) echo(t *testing.T, port int, codec string) *phone.Session {
	options := baresip.Options{
		Namespace: o.Outside.Namespace, Listen: fmt.Sprint(pair.OutsideHost, ":", port), Server: pair.Floating + ":5060",
		Transport: "udp", User: o.newNumber(), Domain: officeDomain, Password: freeswitch.Password, Codec: codec,
	}
	baresip.Start(t, options)
	o.awaitRegistration(t, options.User)

	call := o.outsider(t, pair.CallerTone).Call(t, "in"+codec+options.User)
	call.WaitHears(t, pair.CallerTone)
	return call
}

func TestTheKernelCarriesCallsUntilFreeSWITCHHasThem(t *testing.T) {
	s := newStall(t)
	o := startOffice(t, s.keys())
	plain, recorded, resumed := o.plainCall(t), o.plainCall(t), o.plainCall(t)
	calls := []pair.BridgedCall{plain, recorded, resumed, o.callThroughNAT(t)}
	echo := o.echo(t, 5100, "PCMU")
	o.master.FreeSWITCH.API(t, "uuid_record "+o.legOf(t, recorded.Caller)+" start "+filepath.Join(o.storage, "call.wav"))
	resumed.Callee.Hold(t)
	resumed.Caller.WaitHears(t, holdMusic)
	resumed.Callee.Resume(t)

	digits := ""
	for i, fault := range []func(*pair.Node){crash, func(n *pair.Node) { n.Cut(t) }} {
		pair.AwaitAudio(t, calls...)
		o.master.AwaitTracked(t, o.db, 10)
		o.Other(o.master).AwaitBridged(t, 5)
		s.failOver(t, o, fault)

		pair.AwaitAudio(t, calls...)
		echo.Say(1200 + 800*i)
		echo.WaitHears(t, 1200+800*i)
		plain.Caller.Press(t, "42#")
		digits += "42#"
		rig.Eventually(t, "the keys have crossed", func() bool { return plain.Callee.Digits() == digits })

		// The hand-over must cause no gap that the benchmark would miss, so each kind's is shown.
		gaps := func() (all []time.Duration) {
			for _, call := range calls {
				all = append(all, max(call.Caller.LongestSilence(), call.Callee.LongestSilence()).Round(time.Millisecond))
			}
			return append(all, echo.LongestSilence().Round(time.Millisecond))
		}
		pair.AwaitAudio(t, plain) // the last key is up
		gaps()
		s.end(t)
		o.wantBack(t, 5)
		o.master.AwaitBridged(t, 0)
		t.Log("the longest gaps in the hand-over:", gaps())

		pair.AwaitAudio(t, calls...)
		echo.Say(1600 + 800*i)
		echo.WaitHears(t, 1600+800*i)
		if got := plain.Callee.Digits(); got != digits {
			t.Errorf("the callee got the keys %q, want %q", got, digits)
		}
		o.repair(t)
	}
}

func TestNoAudioCrossesThatFreeSWITCHWouldNotPassOn(t *testing.T) {
	s := newStall(t)
	o := startOffice(t, s.keys(), "bridge_recorded = false")
	witness := o.plainCall(t)

	// In a command, A and B stand for the caller's and the callee's legs.
	commands := map[string]string{
		"held by FreeSWITCH":        "uuid_hold A",
		"muted from the caller":     "uuid_audio A start read mute 1",
		"muted to the callee":       "uuid_audio B start write mute 1",
		"paused":                    "uuid_pause A on",
		"parked":                    "uuid_dual_transfer A park/inline park/inline",
		"masked":                    "uuid_setvar B pbxmate_mask {}",
		"hiding its digits":         "uuid_setvar A sensitive_dtmf true",
		"playing to the caller":     "uuid_broadcast A " + tone(prompt, 600000) + " aleg",
		"reading the callee's keys": "uuid_broadcast B read::'16 16 silence_stream://20 card 600000 #' aleg",
		"recorded":                  "uuid_record A start " + filepath.Join(o.storage, "call.wav"),
		"excluded by the dialplan":  "uuid_setvar A pbxmate_bridge_audio false",
	}
	calls := map[string]pair.BridgedCall{"held by the caller": o.plainCall(t), "held by the callee": o.plainCall(t)}
	for name := range commands {
		calls[name] = o.plainCall(t)
	}

	// Each is first seen to be fit, so it is the change that takes it out.
	o.B.AwaitBridged(t, len(calls)+1)
	calls["held by the caller"].Caller.Hold(t)
	calls["held by the callee"].Callee.Hold(t)
	for name, command := range commands {
		legs := strings.NewReplacer(" A", " "+o.legOf(t, calls[name].Caller), " B", " "+o.legOf(t, calls[name].Callee))
		_, err := o.master.FreeSWITCH.TryAPI(legs.Replace(command))
		if err != nil && name != "paused" { // which gives no reply
			t.Fatal(err)
		}
	}

	secure := o.user(t, phone.Options{Tone: pair.CalleeTone, SRTP: true})
	calls["encrypted"] = connect(t, o.outsider(t, pair.CallerTone), "secure"+secure.User, secure)
	transcoded := o.echo(t, 5100, "PCMA")
	calls["transcoded"] = pair.BridgedCall{Caller: transcoded, Callee: transcoded}
	conference := o.plainCall(t)
	o.master.FreeSWITCH.API(t, "uuid_transfer "+o.legOf(t, conference.Caller)+" -both conference:room@default inline")
	calls["moved to a conference"] = conference

	o.B.AwaitBridged(t, 1)
	pair.Throughout(t, 3*time.Second, "only the plain call is ready", func() bool { return o.B.Status(t).Bridge.Calls <= 1 })
	s.failOver(t, o, crash)
	pair.AwaitAudio(t, witness)
	wantSilence(t, calls)
	if carried := o.master.Status(t).Bridge.Carried; carried != 1 {
		t.Errorf("the kernel has carried %d calls", carried)
	}
}

func TestAHoldOrAMuteInTheLastMomentIsKept(t *testing.T) {
	s := newStall(t)
	o := startOffice(t, s.keys())
	witness, held, muted := o.plainCall(t), o.plainCall(t), o.plainCall(t)
	mute := "uuid_audio " + o.legOf(t, muted.Caller) + " start read mute 1"
	o.B.AwaitBridged(t, 3)

	const secret = 2000
	s.failOver(t, o, func(old *pair.Node) {
		old.FreeSWITCH.API(t, mute)
		held.Callee.Hold(t)
		old.FreeSWITCH.Kill()
		muted.Caller.Say(secret)
		held.Callee.Say(secret)
		held.Caller.Say(secret)
	})
	pair.AwaitAudio(t, witness)

	wantSilence(t, map[string]pair.BridgedCall{"held": held, "muted": muted})
	if muted.Callee.Heard(secret) || held.Caller.Heard(secret) || held.Callee.Heard(secret) {
		t.Error("what was said after the crash was heard")
	}
}

func TestAStalePictureCarriesNothing(t *testing.T) {
	s := newStall(t)
	o := startOffice(t, s.keys())
	call := o.plainCall(t)
	mute := "uuid_audio " + o.legOf(t, call.Caller) + " start read mute 1"
	o.B.AwaitBridged(t, 1)

	s.failOver(t, o, func(old *pair.Node) {
		old.Drop(t, fmt.Sprint("tcp sport ", o.db.Port))
		old.FreeSWITCH.API(t, mute)
		time.Sleep(600 * time.Millisecond)
		old.FreeSWITCH.Kill()
	})
	wantSilence(t, map[string]pair.BridgedCall{"muted unknown to the standby": call})
	o.master.Agent.WaitFor(t, "too_stale=1")
}

func TestNoRuleOutlivesItsCallOrItsAgent(t *testing.T) {
	s := newStall(t)
	o := startOffice(t, s.keys())
	ended, kept := o.plainCall(t), o.plainCall(t)
	o.B.AwaitBridged(t, 2)
	ended.Caller.Hangup(t)
	o.B.AwaitBridged(t, 1)

	s.failOver(t, o, crash)
	pair.AwaitAudio(t, kept)
	o.master.Agent.Signal(syscall.SIGKILL)
	rig.Eventually(t, "the table is gone", func() bool { return o.master.Run(t, rig.Tool(t, "nft"), "list", "tables") == "" })
	time.Sleep(300 * time.Millisecond)
	wantSilence(t, map[string]pair.BridgedCall{"carried by a dead agent": kept})
}

func TestFailoverWorksWithoutTheKernelsBridge(t *testing.T) {
	o := startOffice(t, "bridge_audio = false")
	if tables := o.B.Run(t, rig.Tool(t, "nft"), "list", "tables"); tables != "" || o.B.Status(t).Bridge != nil {
		t.Errorf("the bridge is not off: %s", tables)
	}

	// Another owner has the table, so the kernel refuses the daemon.
	owner := forward.New([]netip.Addr{netip.MustParseAddr(pair.Floating)})
	_, err := inside.Namespace(o.B.Namespace, func() (int, error) { return owner.Load(nil) })
	rig.Must(t, err)
	defer owner.Close()
	o.B.Agent.Signal(syscall.SIGTERM)
	rig.Eventually(t, "the daemon has stopped", o.B.Agent.Exited)
	o.B.Start(t, liveTable)
	o.Settle(t, o.A)

	o.B.Agent.WaitFor(t, "the kernel cannot carry audio")
	if report, _ := o.B.Try("doctor"); !strings.Contains(report, "nftables: netlink receive: operation not permitted") {
		t.Errorf("doctor does not say why:\n%s", report)
	}

	call := o.plainCall(t)
	o.master.AwaitTracked(t, o.db, 2)
	o.failOver(t, crash)
	o.wantBack(t, 1)
	pair.AwaitAudio(t, call)
}

func TestTheKernelCarriesACallOverIPv6(t *testing.T) {
	freeswitch.Binary(t)
	s, o := newStall(t), &office{Pair: pair.New(t)}
	o.db, o.master = o.StartDatabase(t), o.A
	options := pair.Options(o.db)
	options.Host = pair.FloatingIPv6
	options.PublicDialplan = extension("callee", "bridge sofia/external/callee@[2001:db8::20]:5062")
	o.StartFreeSWITCH(t, options)
	o.Start(t, strings.Replace(liveTable, `"192.0.2.10/24"`, `"192.0.2.10/24", "2001:db8::10/64"`, 1)+s.keys())

	at := func(port, hertz int) *phone.Phone {
		return phone.New(t, phone.Options{Namespace: o.Outside.Namespace, Host: "2001:db8::20", Port: port, Server: "[2001:db8::10]:5080", Tone: hertz})
	}
	call := connect(t, at(0, pair.CallerTone), "callee", at(5062, pair.CalleeTone))
	o.master.AwaitTracked(t, o.db, 2)
	o.B.AwaitBridged(t, 1)

	s.failOver(t, o, crash)
	pair.AwaitAudio(t, call)
	s.end(t)
	o.wantBack(t, 1)
	o.master.AwaitBridged(t, 0)
	pair.AwaitAudio(t, call)
}
