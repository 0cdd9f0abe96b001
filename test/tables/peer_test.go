package tables

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/registrar"
	"pbxmate/test/rig/sipsocket"
)

// peer is a PBX or a carrier. It answers an INVITE with the status that was dialled:
// with nothing for "0", with 200 after a challenge for "401", and with 200 for any other number.
type peer struct {
	registrar.Registrar
	*sipsocket.Socket
	silent atomic.Bool

	mu       sync.Mutex
	received map[string][]*sip.Message // by Call-ID
}

var hosts atomic.Int32

// newPeer gives each peer a host of its own, by which the edge knows it.
func newPeer(t *testing.T) *peer {
	p := &peer{Socket: sipsocket.Listen(t, fmt.Sprint("127.0.5.", 1+hosts.Add(1)%250)), received: map[string][]*sip.Message{}}
	p.Serve(func(m *sip.Message, from netip.AddrPort) {
		if !p.silent.Load() {
			p.receive(m, from)
		}
	})
	return p
}

func (p *peer) receive(m *sip.Message, from netip.AddrPort) {
	p.mu.Lock()
	p.received[m.Get(sip.CallID)] = append(p.received[m.Get(sip.CallID)], m)
	p.mu.Unlock()
	switch m.Method {
	case "", sip.ACK:
	case sip.REGISTER:
		p.Send(from, p.Answer(m, from.String()))
	case sip.INVITE:
		response := p.answerInvite(m)
		if response != nil {
			p.Send(from, response)
		}
	case sip.CANCEL:
		p.Send(from, m.Response(sip.StatusOK, "OK", "callee"))
		p.Send(from, p.find(m.Get(sip.CallID), isInvite).Response(sip.StatusRequestTerminated, "Request Terminated", "callee"))
	default:
		p.Send(from, m.Response(sip.StatusOK, "OK", "callee"))
	}
}

func (p *peer) answerInvite(m *sip.Message) *sip.Message {
	target, _ := sip.ParseURI(m.URI)
	status, err := strconv.Atoi(target.User)
	challenge, _ := registrar.Challenge(m)
	switch {
	case target.User == "0":
		return nil
	case status == sip.StatusUnauthorized && challenge != nil:
		return challenge
	case err != nil || status == sip.StatusUnauthorized || status > 699:
		status = sip.StatusOK
	}
	response := m.Response(status, "As Dialled", "callee")
	for _, route := range m.Values("Record-Route") {
		response.Add("Record-Route", route)
	}
	response.Set(sip.Contact, "<"+p.URI()+">")
	if status == sip.StatusMovedTemporarily { // out of the trunk, or the edge would follow it
		response.Set(sip.Contact, "<sip:elsewhere@127.0.0.254>")
	}
	return response
}

func isInvite(m *sip.Message) bool { return m.Method == sip.INVITE }

// find is the last message of a call that matches, or nil.
func (p *peer) find(callID string, matches func(*sip.Message) bool) *sip.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, m := range slices.Backward(p.received[callID]) {
		if matches(m) {
			return m
		}
	}
	return nil
}

// invited is the INVITE of a call as this peer got it, or nil.
func (p *peer) invited(c *placedCall) *sip.Message { return p.find(c.invite.Get(sip.CallID), isInvite) }

func (p *peer) waitRegistered(t *testing.T, record string, count int) registrar.Binding {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(record, " has sent REGISTER ", count), func() bool { return p.Binding(record).Count >= count })
	return p.Binding(record)
}

func (p *peer) withVia(m *sip.Message) *sip.Message {
	m.Set(sip.Via, p.Via())
	return m
}

// await repeats a request, so that the edge always sees retransmissions, until a response of at least that status comes.
func (p *peer) await(t *testing.T, request *sip.Message, to netip.AddrPort, least int) (response *sip.Message) {
	t.Helper()
	var sent time.Time
	rig.Eventually(t, request.Summary()+" is answered", func() bool {
		if time.Since(sent) > 500*time.Millisecond {
			sent = time.Now()
			p.Send(to, request)
		}
		response = p.find(request.Get(sip.CallID), func(m *sip.Message) bool {
			return m.Status >= least && m.Get(sip.CSeq) == request.Get(sip.CSeq) && m.TopVia().Branch() == request.TopVia().Branch()
		})
		return response != nil
	})
	return response
}

// placedCall is one that a peer made.
type placedCall struct {
	*peer
	edge           netip.AddrPort
	invite, answer *sip.Message
	cseq           uint32
}

func (p *peer) dial(e *edge, from, number string) *placedCall {
	caller, _ := sip.ParseURI("sip:" + cmp.Or(from, "1001@pbx.test"))
	target, _ := sip.ParseURI("sip:" + number + "@" + e.addr.String())
	invite := p.withVia(sip.NewRequest(sip.INVITE, target, sip.Address{URI: caller}, sip.Address{URI: target}))
	invite.Set(sip.Contact, "<"+p.URI()+">")
	invite.SetCSeq(1, sip.INVITE)
	p.Send(e.addr, invite)
	return &placedCall{peer: p, edge: e.addr, invite: invite, cseq: 1}
}

// final waits for the final response, and acknowledges it.
func (c *placedCall) final(t *testing.T) int {
	t.Helper()
	c.answer = c.await(t, c.invite, c.edge, sip.StatusOK)
	if sip.IsSuccess(c.answer.Status) {
		c.Send(c.edge, c.inDialog(sip.ACK))
	} else {
		ack := c.sibling(sip.ACK)
		ack.Set(sip.To, c.answer.Get(sip.To))
		c.Send(c.edge, ack)
	}
	return c.answer.Status
}

func (c *placedCall) expect(t *testing.T, status int) *placedCall {
	t.Helper()
	if c.final(t) != status {
		t.Fatalf("%s got %s, want %d", c.invite.Summary(), c.answer.Summary(), status)
	}
	return c
}

func (c *placedCall) sibling(method string) *sip.Message {
	m := c.invite.Clone()
	m.Method = method
	m.SetCSeq(c.cseq, method)
	return m
}

func (c *placedCall) inDialog(method string) *sip.Message {
	if method != sip.ACK {
		c.cseq++
	}
	m := c.withVia(c.sibling(method))
	m.URI = c.answer.Address(sip.Contact).URI.String()
	m.Set(sip.To, c.answer.Get(sip.To))
	m.Add("Route", strings.Join(c.answer.Values("Record-Route"), ","))
	return m
}

func (c *placedCall) request(t *testing.T, method string) {
	t.Helper()
	response := c.await(t, c.inDialog(method), c.edge, sip.StatusOK)
	if response.Status != sip.StatusOK {
		t.Fatalf("%s got %s", method, response.Summary())
	}
	if method == sip.INVITE {
		c.Send(c.edge, c.inDialog(sip.ACK))
	}
}

func (c *placedCall) cancel(t *testing.T) {
	t.Helper()
	c.await(t, c.invite, c.edge, sip.StatusRinging)
	c.await(t, c.sibling(sip.CANCEL), c.edge, sip.StatusOK)
}

// hangUpOn sends the callee's BYE.
func (p *peer) hangUpOn(t *testing.T, c *placedCall) {
	t.Helper()
	invite := p.invited(c)
	bye := p.withVia(sip.NewRequest(sip.BYE, invite.Address(sip.Contact).URI, sip.Address{}, sip.Address{}))
	bye.Set(sip.CallID, invite.Get(sip.CallID))
	bye.Set(sip.From, invite.Get(sip.To)+";tag=callee")
	bye.Set(sip.To, invite.Get(sip.From))
	bye.Add("Route", strings.Join(invite.Values("Record-Route"), ","))
	response := p.await(t, bye, c.edge, sip.StatusOK)
	if response.Status != sip.StatusOK {
		t.Fatalf("the callee's BYE got %s", response.Summary())
	}
}
