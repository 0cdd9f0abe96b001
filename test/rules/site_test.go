package rules_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/sipsocket"
)

// site is the daemon, with a PBX and two carriers that the test plays.
type site struct {
	*rig.Daemon
	t                 *testing.T
	edge              netip.AddrPort
	pbx, acme, backup *peer
}

func newSite(t *testing.T, tables string) *site {
	s := &site{t: t, edge: netip.AddrPortFrom(loopback, uint16(rig.FreePort(t)))}
	s.pbx, s.acme, s.backup = s.peer("127.0.0.2"), s.peer("127.0.0.3"), s.peer("127.0.0.4")
	s.Daemon = rig.StartDaemon(t, s.tables(tables))
	return s
}

func (s *site) tables(more string) string {
	return fmt.Sprintf(`
[edge]
listen = ["udp:%s"]
[[pbx]]
address = "sip:%s"
[[trunk]]
name = "acme"
domain = "acme.example"
gateways = ["sip:%s"]
username = "acct"
password = "s3cret"
timeout = "30s"
attributes = { customer = "42" }
[[trunk]]
name = "backup"
domain = "backup.example"
gateways = ["sip:%s"]
[[route]]
prefix = ""
trunks = ["acme", "backup"]
`, s.edge, s.pbx.Addr, s.acme.Addr, s.backup.Addr) + more
}

// with is the same site, reporting to a subtest.
func (s *site) with(t *testing.T) *site {
	s.t = t
	return s
}

func (s *site) equal(got, want string) {
	s.t.Helper()
	if got != want {
		s.t.Fatalf("\n got %s\nwant %s", got, want)
	}
}

// peer is a SIP device on its own loopback address.
type peer struct {
	*sipsocket.Socket
	site  *site
	inbox []*sip.Message
	seen  map[string]bool
}

func (s *site) peer(host string) *peer {
	return &peer{Socket: sipsocket.Listen(s.t, host), site: s, seen: map[string]bool{}}
}

func (p *peer) send(m *sip.Message) *sip.Message {
	p.Send(p.site.edge, m)
	return m
}

func (p *peer) request(method, caller, number string, headers ...string) *sip.Message {
	from := sip.Address{Display: `"Desk"`, URI: sip.URI{Scheme: "sip", User: caller, Host: "pbx.test"}}
	to := sip.Address{Display: `"Callee"`, URI: sip.URI{Scheme: "sip", User: number, Host: "pbx.test"}}
	m := sip.NewRequest(method, to.URI, from, to)
	m.Push(sip.Via, p.Via())
	m.Set(sip.Contact, "<"+p.URI()+">")
	return sipsocket.WithHeaders(m, headers)
}

func (p *peer) call(caller, number string, headers ...string) *sip.Message {
	return p.send(p.request(sip.INVITE, caller, number, headers...))
}

func (p *peer) reply(request *sip.Message, status int, headers ...string) {
	p.send(sipsocket.WithHeaders(request.Response(status, "Reason", "callee"), headers))
}

// next waits for the first message that fits. It skips retransmissions, ACKs and 100 Trying.
func (p *peer) next(fits func(*sip.Message) bool) *sip.Message {
	t := p.site.t
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for i := 0; ; i++ {
		for i == len(p.inbox) {
			m, err := p.Read(time.Until(deadline))
			rig.Must(t, err)
			if text := m.String(); !p.seen[text] && m.Method != sip.ACK && m.Status != sip.StatusTrying {
				p.inbox, p.seen[text] = append(p.inbox, m), true
			}
		}
		if m := p.inbox[i]; fits(m) {
			p.inbox = append(p.inbox[:i], p.inbox[i+1:]...)
			return m
		}
	}
}

// gets waits for the next message of a call.
func (p *peer) gets(call *sip.Message) *sip.Message {
	p.site.t.Helper()
	return p.next(func(m *sip.Message) bool { return m.Get(sip.CallID) == call.Get(sip.CallID) })
}

func (p *peer) getsMethod(method string) *sip.Message {
	p.site.t.Helper()
	return p.next(func(m *sip.Message) bool { return m.Method == method })
}
