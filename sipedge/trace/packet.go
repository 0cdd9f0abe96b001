package trace

import (
	"strings"
	"time"
	"unicode/utf8"

	"pbxmate/sipedge/sip"
)

// Packet is a recorded message that has not been parsed. Its text leaves this package only with its secrets hidden.
type Packet struct {
	entry
	text string
}

// Message parses the packet.
func (p Packet) Message() Message {
	out := Message{
		Time:      time.Unix(0, p.time),
		Direction: Received,
		Transport: p.transport.String(),
		Local:     p.local,
		Remote:    p.remote,
		Text:      string(appendHidden(nil, p.text)),
	}
	if p.sent {
		out.Direction = Sent
	}
	if !utf8.ValidString(out.Text) {
		out.Raw = []byte(out.Text)
	}

	if m, _ := sip.Parse(out.Text); m != nil {
		out.CallID = m.Get(sip.CallID)
		out.Summary = m.Summary()
		out.CSeq = m.Get(sip.CSeq)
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
	// Most packets are ruled out without parsing. With an escape, the number may be spelt otherwise.
	mayMention := p.Method() != "" && (strings.Contains(p.text, number) || strings.Contains(p.text, "%"))
	if !mayMention {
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
