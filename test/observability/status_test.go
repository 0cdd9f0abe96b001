package observability

import (
	"encoding/csv"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/sipsocket"
)

func command(t *testing.T, a *rig.Daemon, args ...string) string {
	out, _ := a.Command(t, args...) // doctor fails when it finds a fault
	return out
}

// moodyPeer ignores calls until it is told to refuse them. It answers other requests while probes is set.
type moodyPeer struct {
	*sipsocket.Socket
	calls, probes atomic.Bool
}

func newMoodyPeer(t *testing.T) *moodyPeer {
	p := &moodyPeer{Socket: sipsocket.Listen(t, "127.0.0.1")}
	p.probes.Store(true)
	p.Serve(func(request *sip.Message, from netip.AddrPort) {
		switch {
		case request.Method != sip.INVITE && request.Method != sip.ACK && p.probes.Load():
			p.Send(from, request.Response(sip.StatusOK, "OK", "peer"))
		case request.Method == sip.INVITE && p.calls.Load():
			p.Send(from, request.Response(sip.StatusBusyHere, "Busy Here", "peer"))
		}
	})
	return p
}

func awaitMetrics(t *testing.T, a *rig.Daemon, lines ...string) {
	t.Helper()
	for _, line := range lines {
		rig.Eventually(t, line, func() bool { return strings.Contains(scrape(t, a), "\npbxmate_"+line+"\n") })
	}
}

func TestPeersThatIgnoreCallsOrDoNotResolveAreDown(t *testing.T) {
	edge, dns := fmt.Sprint("127.0.0.1:", rig.FreePort(t)), rig.FreePort(t)
	rig.StartDNS(t, dns, 60)
	pbx, carrier := phone.New(t, phone.Options{Server: edge, User: "201", Mute: true}), phone.New(t, phone.Options{Server: edge, User: "555", Mute: true})
	deafGateway, deafPBX := newMoodyPeer(t), newMoodyPeer(t)
	a := rig.StartDaemon(t, fmt.Sprintf(`
[edge]
listen = ["udp:%s"]
dns_servers = ["127.0.0.1:%d"]
[[pbx]]
name = "deaf"
address = %q
timeout = "100ms"
probe_interval = "100ms"
[[pbx]]
name = "main"
address = "sip:%s"
[[trunk]]
name = "good"
domain = %q
[[trunk]]
name = "deaf"
domain = %q
timeout = "100ms"
[[trunk]]
name = "typo"
domain = "nowhere.test"
[[route]]
trunks = ["deaf", "good"]
`, edge, dns, deafPBX.URI(), pbx.Addr(), carrier.Addr(), deafGateway.Addr))
	call := func(from, to *phone.Phone) {
		session := from.Dial(t, "15550100")
		to.Incoming(t).Answer(t)
		session.WaitAnswered(t)
	}

	for range 5 {
		awaitMetrics(t, a, `trunk_gateways_up{trunk="deaf"} 1`, `pbx_up{pbx="deaf"} 1`)
		call(pbx, carrier)
		call(carrier, pbx)
	}
	awaitMetrics(t, a, `trunk_gateways_up{trunk="deaf"} 0`, `trunk_gateways_up{trunk="typo"} 0`, `trunk_gateways_up{trunk="good"} 1`,
		`pbx_up{pbx="deaf"} 0`, `pbx_up{pbx="main"} 1`)
	rig.WantText(t, command(t, a, "status"), "deaf: "+deafGateway.URI()+" is down: the last 5 calls got no response", "typo: sip:nowhere.test is down", "up, heard")

	// It is still tried, and so is seen to be back.
	deafGateway.calls.Store(true)
	pbx.Dial(t, "15550100").WaitEnded(t)
	awaitMetrics(t, a, `trunk_gateways_up{trunk="deaf"} 1`)

	deafPBX.probes.Store(false)
	a.WaitFor(t, "pbx down")
	deafPBX.probes.Store(true)
	awaitMetrics(t, a, `pbx_up{pbx="deaf"} 1`)
}

// answeringEdge is an edge whose one peer answers doctor's OPTIONS. Keys that follow it belong to the trunk.
func answeringEdge(t *testing.T) (address, tables string) {
	address = fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	return address, fmt.Sprintf("[edge]\nlisten = [\"udp:%s\"]\n[[pbx]]\naddress = %q\n[[trunk]]\nname = \"acme\"\ndomain = \"acme.example\"\ngateways = [%q]\nnumbers = [\"15550100\"]\n",
		address, newMoodyPeer(t).URI(), newMoodyPeer(t).URI())
}

func TestARefusedCarrierIsListedWithTheFix(t *testing.T) {
	edge, tables := answeringEdge(t)
	a := rig.StartDaemon(t, tables)
	phone.New(t, phone.Options{Host: "127.0.0.9", Server: edge, User: "4420", Mute: true}).Dial(t, "15550100").WaitEnded(t)
	for i := range 100 {
		phone.New(t, phone.Options{Host: fmt.Sprint("127.0.1.", i+1), Server: edge, User: "scanner", Mute: true}).Dial(t, "900").WaitEnded(t)
	}

	for _, name := range []string{"status", "doctor"} {
		rig.WantText(t, command(t, a, name), `"INVITE" from "4420" to "15550100"`, `add "127.0.0.9" to allow of the trunk "acme"`, "127.0.1.100")
	}
	a.Reload(t, tables+`allow = ["127.0.0.9"]`)
	wantNone(t, command(t, a, "status"), "127.0.0.9")
}

func TestAnEditThatDoesNotRunIsReported(t *testing.T) {
	_, tables := answeringEdge(t)
	secrets := t.TempDir()
	tables += fmt.Sprintf("username = \"u\"\npassword_file = %q\n", rig.WriteFile(t, secrets, "password", "old"))
	a := rig.StartDaemon(t, tables)
	a.Configure(t, tables) // saved without a change
	rig.WantText(t, command(t, a, "doctor"), "No faults")

	wantFault := func(text string) {
		t.Helper()
		report := command(t, a, "doctor")
		rig.WantText(t, report, text)
		wantNone(t, report, "No faults")
		awaitMetrics(t, a, "config_pending 1")
	}
	rig.WriteFile(t, secrets, "password", "new")
	wantFault("password was edited and not reloaded")
	a.Reload(t, tables)
	a.Configure(t, tables+"max_calls = 1")
	wantFault("pbxmate.toml was edited and not reloaded")

	a.Reload(t, tables+"max_cals = 1")
	rig.WantText(t, command(t, a, "status"), "was refused", "max_cals")
	awaitMetrics(t, a, "config_reload_refused 1")

	a.Reload(t, tables+"[trace]\nmemory_mb = 8")
	wantFault("a reload cannot apply the change of trace")
	a.Reload(t, tables)
	awaitMetrics(t, a, "config_reload_refused 0", "config_pending 0")
	rig.WantText(t, command(t, a, "doctor"), "No faults")
}

func TestDoctorSeesRedisAwayAndRecordsLost(t *testing.T) {
	edge, tables := answeringEdge(t)
	a := rig.StartDaemon(t, tables+fmt.Sprintf("disabled = true\nallow = [\"127.0.0.9\"]\n[cluster]\nredis = \"redis://127.0.0.1:%d\"\n[call_records]\nfile = %q\n",
		rig.FreePort(t), filepath.Join(t.TempDir(), "absent", "records")))
	phone.New(t, phone.Options{Host: "127.0.0.9", Server: edge, User: "4420", Mute: true}).Dial(t, "15550100").WaitEnded(t)
	awaitMetrics(t, a, "call_records_lost_total 1")

	report, err := a.Command(t, "doctor")
	rig.WantText(t, report, "Redis does not answer", "they are being lost, 1 so far")
	if err == nil {
		t.Error("doctor found no fault")
	}
	rig.WantText(t, command(t, a, "status"), "Call records lost: 1")
	rig.WantText(t, command(t, a, "records"), "15550100")
}

func TestRecordsAreSearchedAfterARestart(t *testing.T) {
	s := newSite(t, "=HYPERLINK(1)", "")
	call := s.answeredCall(t, "15550100")
	call.Hangup(t)
	s.refusedCall(t, "442079460000")
	s.awaitRecords(t, 2)

	pcap := filepath.Join(t.TempDir(), "call.pcap")
	rig.WantText(t, command(t, s.Daemon, "ladder", call.ID(), "--pcap", pcap), "INVITE")
	rig.WantText(t, tshark(t, pcap, "--enable-heuristic", "sip_udp", "-e", "sip.Method"), "INVITE", "ACK", "BYE")

	rig.Must(t, s.Stop())
	s.Restart(t)
	records := func(args ...string) string { return command(t, s.Daemon, append([]string{"records"}, args...)...) }
	rig.WantText(t, records("--since", "1h"), "15550100", "442079460000")
	for _, args := range [][]string{{"--until", "1h"}, {"--number", "4420"}, {"--trunk", "backup"}, {"--outcome", "failed"}} {
		listed := records(args...)
		rig.WantText(t, listed, "ENDED")
		wantNone(t, listed, "15550100")
	}
	rig.WantText(t, records("--number", "(555) 01-00"), "15550100")
	rig.WantText(t, records("--trunk", "Typo"), `there is no trunk named "Typo"`)
	rig.WantText(t, records("--since", "monday"), `--since: "monday" is not a time`)

	rows, err := csv.NewReader(strings.NewReader(records("--csv"))).ReadAll()
	rig.Must(t, err)
	if len(rows) != 3 || rows[2][slices.Index(rows[0], "from_name")] != "'=HYPERLINK(1)" {
		t.Errorf("the CSV is %q", rows)
	}
}
