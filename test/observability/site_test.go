// Package observability tests what an operator sees: the page, metrics, records, traces, and the API's limits.
package observability

import (
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"pbxmate/agent/api"
	"pbxmate/agent/history"
	"pbxmate/sipedge"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk/register"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/sipsocket"
)

const markup = `<img src=x onerror='window.broken=1'></td><script>window.broken=1</script>&amp;`

// site is an edge with a PBX and two trunks: acme answers, and backup refuses its password.
type site struct {
	*rig.Daemon
	pbx, acme *phone.Phone
	port      int
}

func newSite(t *testing.T, callerName, tables string) *site {
	s := &site{port: rig.FreePort(t)}
	edge := fmt.Sprint("127.0.0.1:", s.port)
	s.pbx = phone.New(t, phone.Options{Server: edge, User: "201", Name: callerName, Mute: true})
	s.acme = phone.New(t, phone.Options{Server: edge, User: "15550199", Name: callerName, Mute: true})
	s.Daemon = rig.StartDaemon(t, fmt.Sprintf(`
[edge]
listen = ["udp:%s"]
[[pbx]]
address = "sip:%s"
[[trunk]]
name = "acme"
domain = "sip.acme.example"
gateways = ["sip:%s"]
max_calls = 10
max_cpm = 100
[[trunk]]
name = "backup"
domain = "sip.backup.example"
gateways = ["sip:%s"]
username = "acct"
password = "trunk-secret"
register = true
[[route]]
prefix = "1"
trunks = ["acme"]
[[route]]
prefix = "44"
trunks = ["backup"]
%s`, edge, s.pbx.Addr(), s.acme.Addr(), refusingCarrier(t, callerName == markup), tables))
	rig.Eventually(t, "backup has failed to register", func() bool {
		return get[sipedge.TrunkDetail](t, s.Daemon, "/v1/trunks/backup").Registration.State == register.Failed
	})
	return s
}

// refusingCarrier challenges each request, and then forbids it.
func refusingCarrier(t *testing.T, withMarkup bool) string {
	reason := "Wrong Password"
	if withMarkup {
		reason = "Wrong <b>Password</b>"
	}
	socket := sipsocket.Listen(t, "127.0.0.1")
	socket.Serve(func(request *sip.Message, from netip.AddrPort) {
		if request.Method == sip.ACK {
			return
		}
		response := request.Response(sip.StatusForbidden, reason, "carrier")
		if request.Header("Authorization") == "" {
			response = request.Response(sip.StatusUnauthorized, "Unauthorized", "carrier")
			response.Add("WWW-Authenticate", `Digest realm="backup", nonce="n", qop="auth"`)
		}
		socket.Send(from, response)
	})
	return socket.Addr.String()
}

func (s *site) answeredCall(t *testing.T, number string) *phone.Session {
	call := s.pbx.Dial(t, number)
	s.acme.Incoming(t).Answer(t)
	call.WaitAnswered(t)
	return call
}

func (s *site) refusedCall(t *testing.T, number string) *phone.Session {
	call := s.pbx.Dial(t, number)
	call.WaitEnded(t)
	return call
}

func (s *site) awaitRecords(t *testing.T, count int) {
	rig.Eventually(t, "the calls have ended", func() bool {
		return len(get[history.Records](t, s.Daemon, "/v1/call-records")) == count
	})
}

func get[T any](t *testing.T, a *rig.Daemon, path string) T {
	t.Helper()
	out, err := api.Get[T](t.Context(), a.Client, path)
	rig.Must(t, err)
	return out
}

func scrape(t *testing.T, a *rig.Daemon) string {
	t.Helper()
	body, err := a.Client.Open(t.Context(), http.MethodGet, "/metrics", nil)
	rig.Must(t, err)
	defer body.Close()
	text, err := io.ReadAll(body)
	rig.Must(t, err)
	return string(text)
}

func wantNone(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Fatalf("%q is in:\n%s", part, text[:min(len(text), 12000)])
		}
	}
}

func manyTrunks(count int) string {
	var tables strings.Builder
	for i := range count {
		fmt.Fprintf(&tables, "[[trunk]]\nname = \"t%05d\"\ndomain = \"t%05[1]d.example\"\ngateways = [\"sip:127.0.0.2:5060\"]\n", i)
	}
	return tables.String()
}
