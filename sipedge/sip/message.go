// Package sip reads and writes SIP messages for a proxy: what is not edited is
// written back as it came. Parsed values are slices of the message's text, so
// clone any that must outlive it.
package sip

import (
	"slices"
	"strconv"
	"strings"
)

// The methods that the edge treats specially.
const (
	INVITE    = "INVITE"
	ACK       = "ACK"
	CANCEL    = "CANCEL"
	BYE       = "BYE"
	OPTIONS   = "OPTIONS"
	REGISTER  = "REGISTER"
	PRACK     = "PRACK"
	UPDATE    = "UPDATE"
	REFER     = "REFER"
	NOTIFY    = "NOTIFY"
	SUBSCRIBE = "SUBSCRIBE"
)

// Message is a request, or a response when Status is set.
type Message struct {
	Method  string
	URI     string
	Status  int
	Reason  string
	Headers []Header // Via, Route and Record-Route have one value each
	Body    string
}

// IsRequest tells a request from a response.
func (m *Message) IsRequest() bool { return m.Status == 0 }

// IsChallenge reports whether the message asks for credentials.
func (m *Message) IsChallenge() bool {
	return m.Status == StatusUnauthorized || m.Status == StatusProxyAuthenticationRequired
}

// Clone returns a copy that can be edited on its own.
func (m *Message) Clone() *Message { return m.CloneWithRoom(0) }

// CloneWithRoom is Clone for a copy that will get this many headers besides the proxy's own.
func (m *Message) CloneWithRoom(extra int) *Message {
	const roomToAdd = 4
	clone := *m
	clone.Headers = append(make([]Header, 0, len(m.Headers)+roomToAdd+extra), m.Headers...)
	return &clone
}

// Index is the position of the first header of a kind, or -1.
func (m *Message) Index(kind Kind) int {
	for i := range m.Headers {
		if m.Headers[i].Kind == kind {
			return i
		}
	}
	return -1
}

// Get is the value of the first header of a kind, or "".
func (m *Message) Get(kind Kind) string {
	if i := m.Index(kind); i >= 0 {
		return m.Headers[i].value
	}
	return ""
}

// Set replaces the value of the first header of a kind, or adds the header.
func (m *Message) Set(kind Kind, value string) {
	if i := m.Index(kind); i >= 0 {
		m.Headers[i].SetValue(value)
	} else {
		m.Headers = append(m.Headers, kind.Header(value))
	}
}

// Push adds a header above all others of its kind.
func (m *Message) Push(kind Kind, value string) {
	at := m.Index(kind)
	if at < 0 {
		at = 0
		for at < len(m.Headers) && m.Headers[at].Kind == Via {
			at++
		}
	}
	m.Headers = slices.Insert(m.Headers, at, kind.Header(value))
}

// Pop removes the first header of a kind.
func (m *Message) Pop(kind Kind) {
	if i := m.Index(kind); i >= 0 {
		m.Headers = slices.Delete(m.Headers, i, i+1)
	}
}

// Header is the value of the first header with this name, or "".
func (m *Message) Header(name string) string {
	for i := range m.Headers {
		if m.Headers[i].Is(name) {
			return m.Headers[i].value
		}
	}
	return ""
}

// Values lists the value of each header line with this name.
func (m *Message) Values(name string) (values []string) {
	for i := range m.Headers {
		if m.Headers[i].Is(name) {
			values = append(values, m.Headers[i].value)
		}
	}
	return values
}

// Add appends a header.
func (m *Message) Add(name, value string) { m.Headers = append(m.Headers, NewHeader(name, value)) }

// Remove removes every header with this name.
func (m *Message) Remove(name string) { m.RemoveIf(func(h Header) bool { return h.Is(name) }) }

// RemoveIf removes every header that matches.
func (m *Message) RemoveIf(matches func(Header) bool) {
	m.Headers = slices.DeleteFunc(m.Headers, matches)
}

// CSeq returns the sequence number and method, or "" for a method when the header is bad.
func (m *Message) CSeq() (number uint32, method string) {
	digits, method := cutSpace(m.Get(CSeq))
	parsed, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return 0, ""
	}
	return uint32(parsed), method
}

// SetCSeq sets the sequence number and method.
func (m *Message) SetCSeq(number uint32, method string) {
	var buffer [32]byte
	value := strconv.AppendUint(buffer[:0], uint64(number), 10)
	value = append(value, ' ')
	value = append(value, method...)
	m.Set(CSeq, string(value))
}

// Address parses the first address in a From, To, Contact, Route or Record-Route.
// It is empty when the header is absent or bad.
func (m *Message) Address(kind Kind) Address {
	first, _ := CutList(m.Get(kind))
	address, _ := ParseAddress(first)
	return address
}

// Tag is the tag of From or To, or "".
func (m *Message) Tag(kind Kind) string {
	_, _, params, _ := splitAddress(m.Get(kind))
	return params.Value("tag")
}

// TopVia parses the first Via. It is empty when the header is absent or bad.
func (m *Message) TopVia() ViaHop {
	hop, _ := ParseVia(m.Get(Via))
	return hop
}

// Summary is the method of a request, or the status and reason of a response.
func (m *Message) Summary() string {
	if m.IsRequest() {
		return m.Method
	}
	return strings.TrimSpace(strconv.Itoa(m.Status) + " " + m.Reason)
}
