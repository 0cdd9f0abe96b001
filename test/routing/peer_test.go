// Package routing tests routing, failover, DNS and registration through the running daemon.
package routing

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"pbxmate/agent/api"
	"pbxmate/internal/conf"
	"pbxmate/sipedge"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/test/rig"
	"pbxmate/test/rig/sipsocket"
)

const pbxHost, carrierHost, otherHost = "127.0.0.2", "127.0.0.3", "127.0.0.4"

// script answers a request. Nil is silence.
type script func(request *sip.Message) *sip.Message

func answers(status int, headers ...string) script {
	return func(request *sip.Message) *sip.Message {
		return sipsocket.WithHeaders(request.Response(status, "Scripted", sip.NewID()), headers)
	}
}

func silent(*sip.Message) *sip.Message { return nil }

// demands challenges for an account before it goes on. Its nonces are good at no other peer.
func demands(username string, password conf.Secret, then script) script {
	guard := digest.NewAuthenticator("realm of " + username)
	return func(request *sip.Message) *sip.Message {
		verdict := guard.Check(request, digest.Credentials{Username: username, Password: password})
		if verdict == digest.Valid {
			return then(request)
		}
		return answers(sip.StatusProxyAuthenticationRequired, "Proxy-Authenticate: "+guard.Challenge(request, verdict))(request)
	}
}

// peer is a PBX or a gateway on UDP. It remembers each message once, however often it is repeated.
type peer struct {
	*sipsocket.Socket
	t *testing.T

	mu      sync.Mutex
	script  script
	got     []*sip.Message
	replies map[string]*sip.Message // by branch and method
}

func newPeer(t *testing.T, host string, s script) *peer {
	p := &peer{Socket: sipsocket.Listen(t, host), t: t, script: s, replies: map[string]*sip.Message{}}
	p.Serve(p.receive)
	return p
}

// String is the peer's address in a configuration.
func (p *peer) String() string { return p.URI() }

func (p *peer) play(s script) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.script = s
}

func (p *peer) send(to netip.AddrPort, m *sip.Message) {
	if m != nil {
		p.Send(to, m)
	}
}

func (p *peer) receive(m *sip.Message, from netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	branch := m.TopVia().Branch()
	reply, repeated := p.replies[branch+m.Summary()]
	if repeated {
		p.send(from, reply)
		return
	}
	p.got = append(p.got, m)
	switch invite := p.replies[branch+sip.INVITE]; {
	case !m.IsRequest() || m.Method == sip.ACK:
	case m.Method == sip.CANCEL && invite != nil && !sip.IsFinal(invite.Status):
		reply, invite.Status = answers(sip.StatusOK)(m), sip.StatusRequestTerminated
		defer p.send(from, invite)
	default:
		reply = p.script(m)
		if reply != nil && m.Method == sip.INVITE {
			reply.Set(sip.Contact, "<"+p.String()+">")
			reply.Add("Record-Route", m.Get(sip.RecordRoute))
		}
	}
	p.replies[branch+m.Summary()] = reply
	p.send(from, reply)
}

func (p *peer) find(matches func(*sip.Message) bool) []*sip.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.got), func(m *sip.Message) bool { return !matches(m) })
}

func (p *peer) requests(method string) []*sip.Message {
	return p.find(func(m *sip.Message) bool { return m.Method == method })
}

// await waits for the nth request of a method, counted from 1.
func (p *peer) await(method string, n int) *sip.Message {
	p.t.Helper()
	rig.Eventually(p.t, fmt.Sprintf("%s has %d of %s", p, n, method), func() bool { return len(p.requests(method)) >= n })
	return p.requests(method)[n-1]
}

func (p *peer) expectCalls(want int) {
	p.t.Helper()
	if got := len(p.requests(sip.INVITE)); got != want {
		p.t.Errorf("%s got %d INVITEs, want %d", p, got, want)
	}
}

func (p *peer) via() string { return p.Via() + ";rport" }

// call sends an INVITE with these headers set, and returns its final response, which it acknowledges.
func (p *peer) call(to netip.AddrPort, user string, headers ...string) *sip.Message {
	p.t.Helper()
	target := sip.URI{Scheme: "sip", User: user, Host: to.Addr().String(), Port: to.Port()}
	invite := sip.NewRequest(sip.INVITE, target, sip.Address{URI: sip.URI{Scheme: "sip", User: "1001", Host: "caller.test"}}, sip.Address{URI: target})
	invite.Push(sip.Via, p.via())
	invite.Set(sip.Contact, "<"+p.String()+">")
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		invite.Remove(name)
		invite.Add(name, value)
	}
	p.send(to, invite)
	var finals []*sip.Message
	rig.Eventually(p.t, "the call to "+user+" is answered", func() bool {
		finals = p.find(func(m *sip.Message) bool { return m.Status >= 200 && m.Get(sip.CallID) == invite.Get(sip.CallID) })
		return len(finals) > 0
	})
	final, ack := finals[0], invite.Clone()
	ack.Method = sip.ACK
	ack.SetCSeq(1, sip.ACK)
	ack.Set(sip.To, final.Get(sip.To))
	if final.Status < 300 {
		ack.URI = final.Address(sip.Contact).URI.String()
		ack.Set(sip.Via, p.via())
		ack.Push(sip.Route, final.Get(sip.RecordRoute))
	}
	p.send(to, ack)
	return final
}

// site is the daemon with a PBX.
type site struct {
	*rig.Daemon
	t    *testing.T
	edge netip.AddrPort
	pbx  *peer
	head string
}

// newSite takes more keys of [edge], then tables.
func newSite(t *testing.T, format string, args ...any) *site {
	s := &site{t: t, pbx: newPeer(t, pbxHost, answers(sip.StatusOK)), edge: netip.MustParseAddrPort(fmt.Sprint("127.0.0.1:", rig.FreePort(t)))}
	s.head = fmt.Sprintf("[[pbx]]\nname = 'main'\naddress = '%s'\ntimeout = '1s'\n[edge]\nlisten = ['udp:%s', 'tcp:%[2]s']\n", s.pbx, s.edge)
	s.Daemon = rig.StartDaemon(t, s.head+fmt.Sprintf(format, args...))
	return s
}

// dial calls out from the PBX.
func (s *site) dial(number string, want int, headers ...string) *sip.Message {
	s.t.Helper()
	final := s.pbx.call(s.edge, number, headers...)
	expect(s.t, "the answer to "+number, final.Status, want)
	return final
}

// until waits for the first trunk's status.
func (s *site) until(what string, holds func(sipedge.TrunkStatus) bool) (status sipedge.TrunkStatus) {
	s.t.Helper()
	rig.Eventually(s.t, what, func() bool {
		trunks, err := api.Get[sipedge.Trunks](s.t.Context(), s.Client, "/v1/trunks")
		rig.Must(s.t, err)
		status = trunks[0]
		return holds(status)
	})
	return status
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
