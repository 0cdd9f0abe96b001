package packaging

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

// line is an edge between two phones, which play the PBX and the carrier.
type line struct {
	*rig.Agent
	tables       string
	pbx, carrier *phone.Phone
}

func startLine(t *testing.T, routes string) line {
	edge := fmt.Sprintf("127.0.0.1:%d", rig.FreePort(t))
	l := line{
		pbx:     phone.New(t, phone.Options{Host: "127.0.0.2", Server: edge, Mute: true}),
		carrier: phone.New(t, phone.Options{Host: "127.0.0.3", Server: edge, Mute: true}),
	}
	l.tables = fmt.Sprintf(`[edge]
listen = ["udp:%s"]
[[pbx]]
address = "sip:%s"
[[trunk]]
name = "acme"
domain = "%s"
[[route]]
trunks = ["acme"]
`, edge, l.pbx.Addr(), l.carrier.Addr()) + routes
	l.Agent = rig.StartAgent(t, l.tables)
	return l
}

func (l line) drain(t *testing.T, args ...string) *rig.Process {
	return rig.Start(t, exec.Command(rig.Binary(t), append([]string{"drain", "-c", l.ConfigPath}, args...)...))
}

func connect(t *testing.T, from, to *phone.Phone, number string) *phone.Call {
	t.Helper()
	call := from.Dial(t, number)
	to.Incoming(t).Answer(t)
	call.WaitAnswered(t)
	return call
}

func wantRefused(t *testing.T, from *phone.Phone, number string) {
	t.Helper()
	if status := from.Dial(t, number).Status(t); status != 503 {
		t.Fatalf("a call to %s got %d during a drain, want 503", number, status)
	}
}

func TestDrainRefusesNewCallsAndWaitsForTheRest(t *testing.T) {
	l := startLine(t, `[[route]]
prefix = "112"
exact = true
emergency = true
trunks = ["acme"]
[[inbound]]
prefix = "5550112"
emergency = true
[[rule]]
on = "outbound"
when = '$rU == "9112"'
number = "112"
`)
	up := connect(t, l.pbx, l.carrier, "5550100")
	ringing := l.carrier.Dial(t, "201")
	desk := l.pbx.Incoming(t)
	drain := l.drain(t)
	drain.WaitFor(t, "calls left: 2")

	l.Reload(t, l.tables)
	wantRefused(t, l.pbx, "5550101")
	wantRefused(t, l.pbx, "1123")
	wantRefused(t, l.carrier, "201")
	if status, _ := l.Command(t, "status"); !strings.Contains(status, "DRAINING") {
		t.Errorf("the status hides the drain:\n%s", status)
	}
	emergency := connect(t, l.pbx, l.carrier, "112")
	connect(t, l.pbx, l.carrier, "9112").Hangup(t)
	connect(t, l.carrier, l.pbx, "5550112").Hangup(t)
	desk.Answer(t)
	ringing.WaitAnswered(t)
	up.Hold(t)

	up.Hangup(t)
	ringing.Hangup(t)
	drain.WaitFor(t, "calls left: 1")
	emergency.Hangup(t)
	rig.Must(t, drain.Wait())

	wantRefused(t, l.pbx, "5550101")
	rig.Must(t, l.drain(t, "--undo").Wait())
	connect(t, l.pbx, l.carrier, "5550101").Hangup(t)
}

func TestADrainThatIsCutShortFailsAndSaysWhatHolds(t *testing.T) {
	l := startLine(t, "")
	connect(t, l.pbx, l.carrier, "5550100")

	output, err := l.Command(t, "drain", "--timeout", "50ms")
	if err == nil || !strings.Contains(output, "STILL REFUSED") || !strings.Contains(output, "EMERGENCY CALLS TOO") {
		t.Errorf("after a timeout: %v\n%s", err, output)
	}
	wantRefused(t, l.pbx, "5550101")

	drain := l.drain(t)
	drain.WaitFor(t, "calls left: 1")
	rig.Must(t, l.drain(t, "--undo").Wait())
	if err := drain.Wait(); err == nil || !strings.Contains(drain.Output(), "taken again") {
		t.Errorf("after --undo: %v\n%s", err, drain.Output())
	}
}
