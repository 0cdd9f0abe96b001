package sip

import (
	"strconv"
	"strings"
)

// AppendTo writes the message, with a Content-Length that is right for its body.
func (m *Message) AppendTo(out []byte) []byte {
	out = m.appendStartLine(out)

	hasLength := false
	for i := range m.Headers {
		switch h := &m.Headers[i]; {
		case h.Kind != ContentLength:
			out = append(out, h.prefix...)
			out = append(out, h.value...)
			out = append(out, "\r\n"...)
		case !hasLength:
			hasLength = true
			out = m.appendContentLength(out, h.prefix)
		}
	}
	if !hasLength {
		out = m.appendContentLength(out, kindPrefixes[ContentLength])
	}

	out = append(out, "\r\n"...)
	return append(out, m.Body...)
}

func (m *Message) appendStartLine(out []byte) []byte {
	if m.IsRequest() {
		out = append(out, m.Method...)
		out = append(out, ' ')
		out = append(out, oneLine(m.URI)...)
		return append(out, " SIP/2.0\r\n"...)
	}

	out = append(out, "SIP/2.0 "...)
	out = strconv.AppendInt(out, int64(m.Status), 10)
	out = append(out, ' ')
	out = append(out, oneLine(m.Reason)...)
	return append(out, "\r\n"...)
}

func (m *Message) appendContentLength(out []byte, prefix string) []byte {
	out = append(out, prefix...)
	out = strconv.AppendInt(out, int64(len(m.Body)), 10)
	return append(out, "\r\n"...)
}

func (m *Message) String() string { return string(m.AppendTo(nil)) }

// Compact is a copy with the short header names of RFC 3261 section 7.3.3.
// Those of later RFCs are left alone, since a peer need not know them.
func (m *Message) Compact() *Message {
	short := m.Clone()
	if short.Index(ContentLength) < 0 {
		short.Set(ContentLength, "")
	}

	for i := range short.Headers {
		h := &short.Headers[i]
		for _, letter := range "cefiklmstv" {
			if strings.EqualFold(h.Name(), compactNames[letter]) {
				h.prefix = string(letter) + ": "
			}
		}
	}
	return short
}
