package observability

import (
	"bufio"
	"encoding/json"
	"encoding/pem"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"pbxmate/agent/events"
	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/receiver"
	"pbxmate/test/rig/sipsocket"
)

var outage = flag.Duration("outage", 2*time.Second, "how long a webhook's receiver fails")

func TestAReceiverThatFailsGetsEveryEventInOrder(t *testing.T) {
	var works atomic.Bool
	crm := receiver.Start(t, receiver.Options{Answer: func(http.ResponseWriter, events.Event) int {
		if works.Load() {
			return http.StatusOK
		}
		return http.StatusInternalServerError
	}})
	s := newSite(t, markup, crm.Table()+"name = \"crm\"\nevents = [\"call.*\"]\n")

	calls := 0
	for end := time.Now().Add(*outage); time.Now().Before(end); calls++ {
		s.answeredCall(t, "15550100").Hangup(t)
		time.Sleep(*outage / 50) // the trunk allows 100 calls a minute
	}
	status, err := s.Command(t, "status")
	rig.Must(t, err)
	rig.WantText(t, status, "Webhook crm: 0 delivered", "FAILING: the receiver answered 500")

	works.Store(true)
	rig.Eventually(t, "every call has come", func() bool { return crm.WholeCalls() == calls })
	got := crm.Events()
	if len(got) != 3*calls {
		t.Errorf("%d calls made %d events", calls, len(got))
	}
	if e := got[len(got)-1]; e.Version != 1 || e.Data.From != "201" || e.Data.To != "15550100" || e.Data.Trunk != "acme" ||
		e.Data.Cause != "caller_hung_up" || e.Data.Answered.IsZero() || !strings.Contains(e.Data.FromName, "<script>") {
		t.Errorf("the last is %+v", e)
	}
	inOrder := slices.IsSortedFunc(got, func(a, b events.Event) int { return int(a.ID.Sequence) - int(b.ID.Sequence) })
	t.Logf("%d events; in order across calls too: %t", len(got), inOrder)

	rig.Eventually(t, "the metrics count them", func() bool {
		return strings.Contains(scrape(t, s.Daemon), fmt.Sprintf(`pbxmate_webhook_delivered_total{webhook="crm"} %d`, 3*calls))
	})
	wantNone(t, s.Output()+status+scrape(t, s.Daemon), "private", receiver.Secret[len("whsec_"):])
}

func TestWithheldNumbersAreInNoEvent(t *testing.T) {
	crm := receiver.Start(t, receiver.Options{})
	s := newSite(t, "Secret Name", crm.Table())

	for i, header := range []string{"Privacy: id", "privacy: Header; session", `Remote-Party-ID: <sip:15550199@a>;party=calling;privacy="full"`} {
		call := s.acme.Dial(t, "201", header)
		s.pbx.Incoming(t).Answer(t)
		call.WaitAnswered(t)
		ringing := crm.Await(t, i+1, events.CallRinging)
		crm.Await(t, i+1, events.CallAnswered)
		if i == 2 {
			s.Restart(t)
		}

		call.Hangup(t)
		if ended := crm.Await(t, i+1, events.CallEnded); ended.Data.Call != ringing.Data.Call || !ringing.Data.Withheld {
			t.Errorf("%s rang as %+v, and ended as %+v", header, ringing, ended)
		}
	}
	text, _ := json.Marshal(crm.Events())
	wantNone(t, string(text), "15550199", "Secret")

	s.acme.Dial(t, "201", "Privacy: none", "Remote-Party-ID: <sip:15550199@a>;privacy=off;screen=yes")
	if e := crm.Await(t, 4, events.CallRinging); e.Data.From != "15550199" || e.Data.Direction != "inbound" {
		t.Errorf("an open caller is %+v", e)
	}
}

func TestTrunkAndBudgetEventsOverTLS(t *testing.T) {
	crm := receiver.Start(t, receiver.Options{TLS: true})
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: crm.Certificate().Raw})
	t.Setenv("SSL_CERT_FILE", rig.WriteFile(t, t.TempDir(), "ca.pem", string(certificate)))

	var answers atomic.Bool
	gateway := sipsocket.Listen(t, "127.0.0.1")
	gateway.Serve(func(request *sip.Message, from netip.AddrPort) {
		if answers.Load() {
			gateway.Send(from, request.Response(sip.StatusOK, "OK", "carrier"))
		} else {
			gateway.Send(from, request.Response(sip.StatusServiceUnavailable, "Down", "carrier"))
		}
	})
	s := newSite(t, "Desk", crm.Table()+"[[budget]]\nname = \"all\"\nper = \"$fU\"\nmax_attempts = 1\naction = \"lock\"\n"+
		fmt.Sprintf("[[trunk]]\nname = \"probed\"\ndomain = \"p.example\"\nlocal_domain = \"a.test\"\ngateways = [\"sip:%s\"]\nprobe_interval = \"1s\"\n", gateway.Addr))

	crm.Await(t, 2, events.TrunkDown)
	answers.Store(true)
	if e := crm.Await(t, 1, events.TrunkUp); e.Data.Trunk != "probed" || e.Tenant != "a.test" {
		t.Errorf("%+v", e)
	}
	text, _ := json.Marshal(crm.Of(events.TrunkDown))
	rig.WantText(t, string(text), `"trunk":"backup","reason":"it is not registered: `, `"trunk":"probed","reason":"its gateways are down: `)

	s.answeredCall(t, "15550100")
	s.refusedCall(t, "15550100")
	if e := crm.Await(t, 1, events.BudgetLocked); *e.Data.Details != (events.Details{Budget: "all", Key: "201", Limit: "max_attempts"}) {
		t.Errorf("%+v", e.Data.Details)
	}
	_, err := s.Command(t, "budget", "clear", "all", "201")
	rig.Must(t, err)
	crm.Await(t, 1, events.BudgetCleared)
}

// stream is an open GET /v1/events.
type stream struct {
	io.Closer
	lines *bufio.Scanner
}

func openStream(t *testing.T, s *site, token, lastID string) stream {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+s.API.Listen+"/v1/events?events=call.*", nil)
	rig.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Last-Event-ID", lastID)

	response, err := (&http.Client{Timeout: time.Minute}).Do(request) //nolint:bodyclose // the stream is
	rig.Must(t, err)
	if kind := response.Header.Get("Content-Type"); kind != "text/event-stream" {
		t.Fatalf("the answer is %s, with %s", response.Status, kind)
	}
	return stream{response.Body, bufio.NewScanner(response.Body)}
}

func (s stream) next(t *testing.T, want events.Type) (e events.Event) {
	t.Helper()
	for s.lines.Scan() {
		if data, found := strings.CutPrefix(s.lines.Text(), "data: "); found {
			rig.Must(t, json.Unmarshal([]byte(data), &e))
			break
		}
	}
	if e.Type != want {
		t.Fatalf("got %+v, want %s", e, want)
	}
	return e
}

func TestStreamResumesAndKeepsToItsTenant(t *testing.T) {
	crm := receiver.Start(t, receiver.Options{})
	s := newSite(t, "Desk", crm.Table()+"domains = [\"a.test\"]\n"+
		"[[api.client]]\nname = \"a\"\ntoken = \"a\"\nscopes = [\"events\"]\ndomains = [\"a.test\"]\n")
	callAs := func(user string) *phone.Session {
		call := s.pbx.Dial(t, "15550100", "X-Pbxmate-User: "+user)
		s.acme.Incoming(t).Answer(t)
		call.WaitAnswered(t)
		return call
	}

	own := openStream(t, s, "a", "")
	callAs("300@b.test")
	call := callAs("201@a.test")
	ringing := own.next(t, events.CallRinging)
	rig.Must(t, own.Close())
	if ringing.Tenant != "a.test" || ringing.Data.Extension != "201@a.test" {
		t.Errorf("%+v", ringing)
	}

	call.Hangup(t)
	own = openStream(t, s, "a", ringing.ID.String())
	own.next(t, events.CallAnswered)
	ended := own.next(t, events.CallEnded)
	if posted := crm.Await(t, 1, events.CallEnded); posted != ended || len(crm.Events()) != 3 {
		t.Errorf("the stream has %+v, and the webhook %+v", ended, crm.Events())
	}

	s.Restart(t)
	callAs("202@a.test")
	own = openStream(t, s, "a", ended.ID.String())
	own.next(t, events.StreamGap)
	own.next(t, events.CallRinging)
}

func TestEventsCommand(t *testing.T) {
	s := newSite(t, "Desk", "")
	output, err := s.Command(t, "events", "--events", "calls")
	if err == nil || !strings.Contains(output, `"calls" matches no event`) {
		t.Errorf("a wrong type gives %v: %s", err, output)
	}

	command := rig.Start(t, exec.Command(rig.Binary(t), "--config", s.ConfigPath, "events"))
	command.WaitFor(t, "Following events")
	call := s.answeredCall(t, "15550100")
	command.WaitFor(t, "call.answered")
	rig.WantText(t, command.Output(), "direction=outbound from=201 to=15550100 trunk=acme")

	s.Restart(t)
	command.WaitFor(t, "stream.gap")
	call.Hangup(t)
	command.WaitFor(t, "status=200 cause=caller_hung_up")
	command.Signal(syscall.SIGINT)
}
