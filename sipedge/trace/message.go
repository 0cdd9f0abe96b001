package trace

import (
	"net/netip"
	"strings"
	"time"
	"unicode/utf8"

	"pbxmate/sipedge/sip"
)

// Direction tells whether the edge sent a message or received it.
type Direction string

// The directions.
const (
	Sent     Direction = "sent"
	Received Direction = "received"
)

// Message is one recorded message, with its secrets hidden.
type Message struct {
	Time      time.Time      `json:"time"`
	Direction Direction      `json:"direction"`
	Transport string         `json:"transport"`
	Local     netip.AddrPort `json:"local"`
	Remote    netip.AddrPort `json:"remote"`
	CallID    string         `json:"call_id"`
	Summary   string         `json:"summary"`
	CSeq      string         `json:"cseq"`
	Text      string         `json:"text"`
	Raw       []byte         `json:"raw,omitempty"` // Text again, when it is not UTF-8 and JSON would change it
}

// ends gives the sender and the receiver, in one address family.
func ends(local, remote netip.AddrPort, sent bool) (from, to netip.AddrPort) {
	if local.Addr().Is4() != remote.Addr().Is4() {
		local = netip.AddrPortFrom(netip.AddrFrom16(local.Addr().As16()), local.Port())
		remote = netip.AddrPortFrom(netip.AddrFrom16(remote.Addr().As16()), remote.Port())
	}
	if sent {
		return local, remote
	}
	return remote, local
}

// Packet is a recorded message that has not been parsed. Its text leaves this package only with its secrets hidden.
type Packet struct {
	entry
	text string
}

// Message parses the packet.
func (p Packet) Message() Message {
	out := Message{
		Time: time.Unix(0, p.time), Direction: Received, Transport: p.transport.String(), Local: p.local, Remote: p.remote,
		Text: string(appendHidden(nil, p.text)),
	}
	if p.sent {
		out.Direction = Sent
	}
	if !utf8.ValidString(out.Text) {
		out.Raw = []byte(out.Text)
	}
	if m, _ := sip.Parse(out.Text); m != nil {
		out.CallID, out.Summary, out.CSeq = m.Get(sip.CallID), m.Summary(), m.Get(sip.CSeq)
	}
	return out
}

// Method is "" for a response.
func (p Packet) Method() string {
	method, _, _ := strings.Cut(strings.TrimLeft(p.text, "\r\n"), " ")
	if strings.Contains(method, "/") {
		return ""
	}
	return method
}

// Peer is the other end.
func (p Packet) Peer() sip.Endpoint { return sip.Endpoint{Addr: p.remote, Transport: p.transport} }

// mentions reports whether a request is from or to a number that contains these digits.
func (p Packet) mentions(number string) bool {
	if p.Method() == "" || !strings.Contains(p.text, number) && !strings.Contains(p.text, "%") {
		return false
	}
	m, _ := sip.Parse(p.text)
	if m == nil {
		return false
	}
	target, _ := sip.ParseURI(m.URI)
	for _, uri := range [...]sip.URI{target, m.Address(sip.From).URI, m.Address(sip.To).URI} {
		if strings.Contains(uri.Number(), number) {
			return true
		}
	}
	return false
}

// Has reports whether the packet has this Call-ID.
func (p Packet) Has(callID string) bool { return p.call == hash(callID) }
