package packaging

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

// site is an edge between two phones, which play the PBX and the carrier.
type site struct {
	*rig.Daemon
	tables       string
	pbx, carrier *phone.Phone
}

func startSite(t *testing.T, routes string) site {
	edge := fmt.Sprintf("127.0.0.1:%d", rig.FreePort(t))
	s := site{
		pbx:     phone.New(t, phone.Options{Host: "127.0.0.2", Server: edge, Mute: true}),
		carrier: phone.New(t, phone.Options{Host: "127.0.0.3", Server: edge, Mute: true}),
	}
	s.tables = fmt.Sprintf(`[edge]
listen = ["udp:%s"]
[[pbx]]
address = "sip:%s"
[[trunk]]
name = "acme"
domain = "%s"
[[route]]
trunks = ["acme"]
`, edge, s.pbx.Addr(), s.carrier.Addr()) + routes
	s.Daemon = rig.StartDaemon(t, s.tables)
	return s
}

func (s site) drain(t *testing.T, args ...string) *rig.Process {
	return rig.Start(t, exec.Command(rig.Binary(t), append([]string{"drain", "-c", s.ConfigPath}, args...)...))
}

func connect(t *testing.T, from, to *phone.Phone, number string) *phone.Session {
	t.Helper()
	call := from.Dial(t, number)
	to.Incoming(t).Answer(t)
	call.WaitAnswered(t)
	return call
}

func wantRefused(t *testing.T, from *phone.Phone, number string) {
	t.Helper()
	status := from.Dial(t, number).Status(t)
	if status != sip.StatusServiceUnavailable {
		t.Fatalf("a call to %s got %d during a drain, want 503", number, status)
	}
}

func TestDrainRefusesNewCallsAndWaitsForTheRest(t *testing.T) {
	s := startSite(t, `[[route]]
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
	up := connect(t, s.pbx, s.carrier, "5550100")
	ringing := s.carrier.Dial(t, "201")
	desk := s.pbx.Incoming(t)
	drain := s.drain(t)
	drain.WaitFor(t, "calls left: 2")

	s.Reload(t, s.tables)
	wantRefused(t, s.pbx, "5550101")
	wantRefused(t, s.pbx, "1123")
	wantRefused(t, s.carrier, "201")
	if status, _ := s.Command(t, "status"); !strings.Contains(status, "DRAINING") {
		t.Errorf("the status hides the drain:\n%s", status)
	}
	emergency := connect(t, s.pbx, s.carrier, "112")
	connect(t, s.pbx, s.carrier, "9112").Hangup(t)
	connect(t, s.carrier, s.pbx, "5550112").Hangup(t)
	desk.Answer(t)
	ringing.WaitAnswered(t)
	up.Hold(t)

	up.Hangup(t)
	ringing.Hangup(t)
	drain.WaitFor(t, "calls left: 1")
	emergency.Hangup(t)
	rig.Must(t, drain.Wait())

	wantRefused(t, s.pbx, "5550101")
	rig.Must(t, s.drain(t, "--undo").Wait())
	connect(t, s.pbx, s.carrier, "5550101").Hangup(t)
}

func TestADrainThatIsCutShortFailsAndSaysWhatHolds(t *testing.T) {
	s := startSite(t, "")
	connect(t, s.pbx, s.carrier, "5550100")

	output, err := s.Command(t, "drain", "--timeout", "50ms")
	if err == nil || !strings.Contains(output, "STILL REFUSED") || !strings.Contains(output, "EMERGENCY CALLS TOO") {
		t.Errorf("after a timeout: %v\n%s", err, output)
	}
	wantRefused(t, s.pbx, "5550101")

	drain := s.drain(t)
	drain.WaitFor(t, "calls left: 1")
	rig.Must(t, s.drain(t, "--undo").Wait())
	if err := drain.Wait(); err == nil || !strings.Contains(drain.Output(), "taken again") {
		t.Errorf("after --undo: %v\n%s", err, drain.Output())
	}
}
