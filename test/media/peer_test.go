package media

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig/sipsocket"
)

const patience = 40 * time.Second

// peer is a PBX or a carrier that a test plays by hand, for the flows that no phone can be made to send.
type peer struct {
	*sipsocket.Socket
	t *testing.T

	mu      sync.Mutex
	inboxes map[string]chan *sip.Message // by Call-ID
	seen    map[string]bool
}

func newPeer(t *testing.T, host string) *peer {
	p := &peer{Socket: sipsocket.Listen(t, host), t: t, inboxes: map[string]chan *sip.Message{}, seen: map[string]bool{}}
	p.Serve(func(m *sip.Message, from netip.AddrPort) {
		if m.Method == sip.OPTIONS || m.Method == sip.REGISTER { // of doctor
			p.Send(from, m.Response(sip.StatusOK, "OK", "probe"))
		} else if m.Status != sip.StatusTrying && !p.isRetransmission(m) {
			p.inbox(m.Get(sip.CallID)) <- m
		}
	})
	return p
}

// isRetransmission lets a repeated 2xx pass, since the tests send those themselves.
func (p *peer) isRetransmission(m *sip.Message) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	key := fmt.Sprint(m.TopVia().Branch(), m.Method, m.Status)
	seen := p.seen[key]
	p.seen[key] = m.IsRequest() || sip.IsFailure(m.Status)
	return seen
}

func (p *peer) inbox(callID string) chan *sip.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.inboxes[callID] == nil {
		p.inboxes[callID] = make(chan *sip.Message, 100)
	}
	return p.inboxes[callID]
}

// leg is one end of a dialog.
type leg struct {
	*peer
	edge                  netip.AddrPort
	callID, local, remote string
	routes                []string
	cseq                  uint32
	invite                *sip.Message // the last that it sent
	rtp                   *net.UDPConn
	farSDP                string
	sequence              uint16
}

func (p *peer) newLeg(edge netip.AddrPort, callID string) *leg {
	l := &leg{peer: p, edge: edge, callID: callID}
	l.local = "<sip:201@" + p.Addr.String() + ">;tag=" + sip.NewID()
	l.remote = "<sip:15550100@" + edge.String() + ">"
	l.openRTP()
	return l
}

func (l *leg) openRTP() {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: l.Addr.Addr().AsSlice()})
	if err != nil {
		l.fail("%v", err)
	}
	l.rtp = conn
	l.t.Cleanup(func() { _ = conn.Close() })
}

// fail ends the goroutine that plays the call.
func (l *leg) fail(format string, args ...any) {
	l.t.Helper()
	l.t.Fatalf(l.callID+": "+format, args...)
}

// stream is an SDP with one stream at the leg's port.
func (l *leg) stream(kind, profile string, attributes ...string) string {
	at := netip.MustParseAddrPort(l.rtp.LocalAddr().String())
	lines := []string{
		"v=0", "o=- 1 1 IN IP4 " + at.Addr().String(), "s=-", "c=IN IP4 " + at.Addr().String(), "t=0 0",
		fmt.Sprintf("m=%s %d %s", kind, at.Port(), profile),
	}
	return strings.Join(append(lines, attributes...), "\r\n") + "\r\n"
}

func (l *leg) audio(attributes ...string) string {
	return l.stream("audio", "RTP/AVP 0", attributes...)
}

func (l *leg) fax() string { return l.stream("image", "udptl t38", "a=T38FaxVersion:0") }

func withSDP(m *sip.Message, body string) *sip.Message {
	if body != "" && m.Header("Content-Type") == "" {
		m.Add("Content-Type", "application/sdp")
	}
	m.Body = body
	return m
}

func (l *leg) send(method, body string, headers ...string) {
	m := &sip.Message{Method: method, URI: "sip:15550100@" + l.edge.String()}
	m.Set(sip.Via, l.Via())
	m.Set(sip.MaxForwards, "70")
	m.Set(sip.From, l.local)
	m.Set(sip.To, l.remote)
	m.Set(sip.CallID, l.callID)
	m.Set(sip.Contact, "<"+l.URI()+">")
	for _, route := range l.routes {
		m.Add("Route", route)
	}

	if method == sip.ACK {
		number, _ := l.invite.CSeq()
		m.SetCSeq(number, method)
	} else {
		l.cseq++
		m.SetCSeq(l.cseq, method)
	}
	if method == sip.INVITE {
		l.invite = m
	}

	l.Send(l.edge, withSDP(sipsocket.WithHeaders(m, headers), body))
}

// sendHopByHop sends a CANCEL, or the ACK of a failure.
func (l *leg) sendHopByHop(method, to string) {
	m := l.invite.Clone()
	number, _ := m.CSeq()
	m.Method, m.Body = method, ""
	m.SetCSeq(number, method)
	m.Set(sip.To, to)
	l.Send(l.edge, m)
}

func (l *leg) cancel() { l.sendHopByHop(sip.CANCEL, l.invite.Get(sip.To)) }

func (l *leg) reply(request *sip.Message, status int, body string, headers ...string) {
	_, tag := sip.CutTag(l.local)
	m := request.Response(status, "Reason", tag)
	m.Remove("Record-Route")
	for _, route := range request.Values("Record-Route") {
		m.Add("Record-Route", route)
	}
	m.Set(sip.Contact, "<"+l.URI()+">")

	l.Send(l.edge, withSDP(sipsocket.WithHeaders(m, headers), body))
}

// expect takes the next message, which must be a method such as "BYE", or a response such as "200 INVITE".
// It passes over the ACKs without SDP and the responses to CANCEL, unless it is asked for those.
func (l *leg) expect(want string) *sip.Message {
	l.t.Helper()
	for {
		var m *sip.Message
		select {
		case m = <-l.inbox(l.callID):
		case <-time.After(patience):
			l.fail("%s got no %s", l.Addr, want)
		}

		_, got := m.CSeq()
		if !m.IsRequest() {
			got = fmt.Sprint(m.Status, " ", got)
		}
		switch {
		case got == want:
			l.learn(m)
			return m
		case got == sip.ACK && m.Body == "", got == "200 CANCEL":
		default:
			l.fail("%s expected %s, and got:\n%s", l.Addr, want, m)
		}
	}
}

func (l *leg) learn(m *sip.Message) {
	l.t.Helper()
	_, method := m.CSeq()
	switch routes := m.Values("Record-Route"); {
	case m.Method == sip.INVITE && m.Tag(sip.To) == "":
		_, tag := sip.CutTag(l.local)
		l.local, l.remote, l.routes = sip.WithTag(m.Get(sip.To), tag), m.Get(sip.From), routes
		l.Send(l.edge, m.Response(sip.StatusTrying, "Trying", ""))
	case sip.IsFailure(m.Status) && method == sip.INVITE:
		l.sendHopByHop(sip.ACK, m.Get(sip.To))
	case !m.IsRequest() && len(routes) > 0:
		slices.Reverse(routes)
		l.remote, l.routes = m.Get(sip.To), routes
	}

	if m.Body != "" {
		l.farSDP = m.Body
	}
}

var streamAddress = regexp.MustCompile(`(?s)c=IN IP4 (\S+).*?m=\w+ (\d+)`)

func addressIn(sdp string) netip.AddrPort {
	match := streamAddress.FindStringSubmatch(sdp)
	if match == nil {
		return netip.AddrPort{}
	}
	return netip.MustParseAddrPort(match[1] + ":" + match[2])
}

func (l *leg) packet(payload string) []byte {
	l.sequence++
	header := []byte{0x80, 0, byte(l.sequence >> 8), byte(l.sequence), 0, byte(l.sequence >> 8), byte(l.sequence), 0, 1, 2, 3, l.Addr.Addr().As4()[3]}
	return append(header, payload...)
}

// reaches sends packets where the leg was told to, until one that matches arrives at the other from where that sends to.
func (l *leg) reaches(other *leg, packet func() []byte, matches func([]byte) bool) {
	l.t.Helper()
	buffer := make([]byte, 2000)
	for deadline := time.Now().Add(patience / 4); time.Now().Before(deadline); {
		_, _ = l.rtp.WriteToUDPAddrPort(packet(), addressIn(l.farSDP))
		_ = other.rtp.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
		size, from, err := other.rtp.ReadFromUDPAddrPort(buffer)
		if err == nil && from.Port() == addressIn(other.farSDP).Port() && matches(buffer[:size]) {
			return
		}
	}
	l.fail("no media from %s reaches %s. They were given:\n%s\n%s", l.Addr, other.Addr, l.farSDP, other.farSDP)
}

func (l *leg) speaksTo(other *leg) {
	l.t.Helper()
	word := sip.NewID()
	l.reaches(other, func() []byte { return l.packet(word) }, func(got []byte) bool { return strings.HasSuffix(string(got), word) })
}

// talk checks that media flows both ways, and that neither side knows the other's address.
func talk(a, b *leg) {
	a.t.Helper()
	if strings.Contains(a.farSDP, b.Addr.Addr().String()) || strings.Contains(b.farSDP, a.Addr.Addr().String()) {
		a.fail("an SDP was not relayed:\n%s\n%s", a.farSDP, b.farSDP)
	}
	a.speaksTo(b)
	b.speaksTo(a)
}

// exchange passes a request and its 200, and the ACK of an INVITE.
func exchange(from, to *leg, method, offer, answer string) {
	from.t.Helper()
	from.send(method, offer)
	to.reply(to.expect(method), sip.StatusOK, answer)
	from.expect("200 " + method)

	if method == sip.INVITE {
		from.send(sip.ACK, "")
		to.expect(sip.ACK)
	}
}

func connect(caller, callee *leg) {
	caller.t.Helper()
	exchange(caller, callee, sip.INVITE, caller.audio(), callee.audio())
}

func hangUp(from, to *leg) {
	from.t.Helper()
	exchange(from, to, sip.BYE, "", "")
}
