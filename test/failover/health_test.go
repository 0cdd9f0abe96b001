package failover

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/ha/election"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
)

func TestAFreeSWITCHThatIsStoppedIsReplacedAtOnce(t *testing.T) {
	l := startLive(t, liveTable)
	stop := func(old *pair.Node, how func()) {
		t.Helper()
		stopped := time.Now()
		how()
		l.Other(old).Await(t, election.Master)
		if took := l.Other(old).Status(t).Since.Sub(stopped); took > 2*time.Second {
			t.Errorf("the takeover came after %s", took)
		}
	}

	// This is what SIGTERM does to a FreeSWITCH that runs with -elegant-term. It never answers.
	stop(l.A, func() { go func() { _, _ = l.A.FreeSWITCH.TryAPI("fsctl shutdown elegant") }() })
	l.awaitCalls(t, l.B)
	l.A.ReviveFreeSWITCH(t)
	l.Settle(t, l.B)

	// Here FreeSWITCH's own BYE may win the race, but no phone may be left in silence.
	stop(l.B, func() { l.B.FreeSWITCH.Signal(syscall.SIGTERM) })
	l.B.ReviveFreeSWITCH(t)
	for end, tone := range map[*phone.Session]int{
		l.bridged.Caller: pair.CalleeTone, l.bridged.Callee: pair.CallerTone, l.music: pair.CalleeTone,
	} {
		from := len(end.Samples())
		rig.Eventually(t, "each call goes on or has ended", func() bool { return end.Ended() || phone.HasTone(end.Samples()[from:], tone) })
		t.Logf("the call has ended: %t", end.Ended())
	}
}

func TestASwitchoverWaitsForRingingCallsAndForRows(t *testing.T) {
	p, db := startIdle(t, liveTable+"switchover_wait = \"4s\"\n", func(*freeswitch.Options) {})
	caller := p.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: "caller", Tone: pair.CallerTone})
	callee := p.Phone(t, phone.Options{Server: pair.Floating + ":5080", User: "callee", Tone: pair.CalleeTone, Port: 5062})
	call := pair.BridgedCall{Caller: caller.Dial(t, "callee"), Callee: callee.Incoming(t)}

	done := make(chan error, 1)
	go func() {
		_, err := p.A.Try("ha", "switchover")
		done <- err
	}()
	pair.Throughout(t, 1500*time.Millisecond, "the master waits", func() bool { return p.A.Status(t).Serving })
	call.Callee.Answer(t)
	rig.Must(t, <-done)
	p.B.AwaitTracked(t, db, 2)
	pair.AwaitAudio(t, call)
	p.A.ReviveFreeSWITCH(t)
	p.Settle(t, p.B)

	_, err := db.DB.Exec("DELETE FROM recovery")
	rig.Must(t, err)
	output, err := p.B.Try("ha", "switchover")
	if err == nil || !strings.Contains(output, "2 answered legs have no row") {
		t.Fatalf("without the rows the switchover gave %v: %s", err, output)
	}
	call.Caller.Hangup(t)

	caller.Dial(t, "callee")
	callee.Incoming(t)
	began := time.Now()
	p.B.Do(t, "ha", "switchover")
	if took := time.Since(began); took < 4*time.Second {
		t.Errorf("with a call that rings on, the switchover took only %s", took)
	}
	p.A.Await(t, election.Master)
}

func TestAFrozenFreeSWITCHIsKilledForACallThatNoCheckHasSeen(t *testing.T) {
	p, db := startIdle(t, liveTable+"[ha.health]\ninterval = \"1h\"\ntimeout = \"10s\"\nrise = 1\n", func(*freeswitch.Options) {})
	call := p.Calls(t, 1)[0]
	p.A.AwaitTracked(t, db, 2)

	p.A.FreeSWITCH.Signal(syscall.SIGSTOP)
	p.A.Do(t, "ha", "maintenance", "on")
	rig.Eventually(t, "the old master's FreeSWITCH is killed", p.A.FreeSWITCH.Exited)
	p.B.AwaitTracked(t, db, 2)
	pair.AwaitAudio(t, call)
}

func TestAPausedFreeSWITCHGetsNoCalls(t *testing.T) {
	l := startLive(t, liveTable)
	for _, pause := range []string{"fsctl pause", "fsctl pause inbound", "fsctl pause outbound"} {
		l.B.FreeSWITCH.API(t, pause)
		l.B.Await(t, election.Fault)
		if output, err := l.A.Try("ha", "switchover"); err == nil {
			t.Fatalf("after %s the switchover gave: %s", pause, output)
		}
		rig.WantText(t, l.B.Status(t).Reason, "fsctl resume")

		l.B.FreeSWITCH.API(t, "fsctl resume")
		l.Settle(t, l.A)
	}

	l.A.FreeSWITCH.API(t, "fsctl pause")
	l.awaitCalls(t, l.B)
	l.hangUp(t, l.B)
}

func TestAMasterWhoseDatabaseHangsYieldsOnlyToANodeThatHasIt(t *testing.T) {
	l := startLive(t, liveTable)
	hang := func(n *pair.Node) (undo func()) { return l.Outside.Drop(t, "ip saddr "+n.Address+" ip protocol tcp") }
	stays := func() bool { return l.A.Status(t).State == election.Master }

	undoA, undoB := hang(l.A), hang(l.B)
	pair.Throughout(t, 8*time.Second, "the master stays while neither has the database", stays)
	rig.Eventually(t, "the status says so", func() bool {
		return !strings.Contains(l.A.Do(t, "ha", "status"), "freeswitch database: healthy")
	})
	undoB()
	undoA()
	pair.Throughout(t, 8*time.Second, "the master stays when both have it again", stays)

	undoB = hang(l.B)
	l.B.Await(t, election.Fault)
	if output, err := l.A.Try("ha", "switchover"); err == nil {
		t.Fatalf("the switchover to a node without the database gave: %s", output)
	}
	undoB()
	l.Settle(t, l.A)

	hang(l.A)
	l.awaitCalls(t, l.B)
	rig.WantText(t, l.A.Do(t, "ha", "status"), "FreeSWITCH cannot read its database here, but can on the other node")
	l.hangUp(t, l.B)
}
