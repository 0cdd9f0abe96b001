package rules_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

// site is the daemon, with a PBX and two carriers that the test plays.
type site struct {
	*rig.Agent
	t                 *testing.T
	edge              netip.AddrPort
	pbx, acme, backup *peer
}

func newSite(t *testing.T, tables string) *site {
	s := &site{t: t, edge: netip.AddrPortFrom(loopback, uint16(rig.FreePort(t)))}
	s.pbx, s.acme, s.backup = s.peer("127.0.0.2"), s.peer("127.0.0.3"), s.peer("127.0.0.4")
	s.Agent = rig.StartAgent(t, s.tables(tables))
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
`, s.edge, s.pbx.addr, s.acme.addr, s.backup.addr) + more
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
	site  *site
	conn  *net.UDPConn
	addr  netip.AddrPort
	inbox []*sip.Message
	seen  map[string]bool
}

func (s *site) peer(host string) *peer {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
	rig.Must(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	return &peer{site: s, conn: conn, addr: conn.LocalAddr().(*net.UDPAddr).AddrPort(), seen: map[string]bool{}}
}

func (p *peer) send(m *sip.Message) *sip.Message {
	_, err := p.conn.WriteToUDPAddrPort(m.AppendTo(nil), p.site.edge)
	rig.Must(p.site.t, err)
	return m
}

func (p *peer) request(method, caller, number string, headers ...string) *sip.Message {
	from := sip.Address{Display: `"Desk"`, URI: sip.URI{Scheme: "sip", User: caller, Host: "pbx.test"}}
	to := sip.Address{Display: `"Callee"`, URI: sip.URI{Scheme: "sip", User: number, Host: "pbx.test"}}
	m := sip.NewRequest(method, to.URI, from, to)
	m.Push(sip.Via, "SIP/2.0/UDP "+p.addr.String()+";branch=z9hG4bK"+sip.NewID())
	m.Set(sip.Contact, "<sip:"+p.addr.String()+">")
	return withHeaders(m, headers)
}

func withHeaders(m *sip.Message, headers []string) *sip.Message {
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		m.Add(name, value)
	}
	return m
}

func (p *peer) call(caller, number string, headers ...string) *sip.Message {
	return p.send(p.request(sip.INVITE, caller, number, headers...))
}

func (p *peer) reply(request *sip.Message, status int, headers ...string) {
	p.send(withHeaders(request.Response(status, "Reason", "callee"), headers))
}

// next waits for the first message that fits. It skips retransmissions, ACKs and 100 Trying.
func (p *peer) next(fits func(*sip.Message) bool) *sip.Message {
	t := p.site.t
	t.Helper()
	rig.Must(t, p.conn.SetReadDeadline(time.Now().Add(30*time.Second)))
	for i, buffer := 0, make([]byte, 65536); ; i++ {
		for i == len(p.inbox) {
			n, err := p.conn.Read(buffer)
			rig.Must(t, err)
			text := string(buffer[:n])
			m, err := sip.Parse(text)
			rig.Must(t, err)
			if !p.seen[text] && m.Method != sip.ACK && m.Status != 100 {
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
