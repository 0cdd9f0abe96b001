package sip

import "strings"

// Kind marks the headers that the proxy reads on every message.
type Kind uint8

// The kinds. Every other header is Other, and is found by its name.
const (
	Other Kind = iota
	Via
	From
	To
	CallID
	CSeq
	Contact
	Route
	RecordRoute
	MaxForwards
	ContentLength
)

var kindPrefixes = [...]string{
	Via: "Via: ", From: "From: ", To: "To: ", CallID: "Call-ID: ", CSeq: "CSeq: ", Contact: "Contact: ",
	Route: "Route: ", RecordRoute: "Record-Route: ", MaxForwards: "Max-Forwards: ", ContentLength: "Content-Length: ",
}

func (k Kind) String() string { return strings.TrimSuffix(kindPrefixes[k], ": ") }

// Header makes a header of this kind.
func (k Kind) Header(value string) Header {
	return Header{Kind: k, prefix: kindPrefixes[k], value: oneLine(value)}
}

// compactNames are those of RFC 3261 section 7.3.3 and of later RFCs.
var compactNames = ['z' + 1]string{
	'a': "Accept-Contact", 'b': "Referred-By", 'c': "Content-Type", 'd': "Request-Disposition",
	'e': "Content-Encoding", 'f': "From", 'i': "Call-ID", 'j': "Reject-Contact",
	'k': "Supported", 'l': "Content-Length", 'm': "Contact", 'n': "Identity-Info",
	'o': "Event", 'r': "Refer-To", 's': "Subject", 't': "To", 'u': "Allow-Events",
	'v': "Via", 'x': "Session-Expires", 'y': "Identity",
}

// LongName turns a compact header name into its long form, and leaves any other as it is.
func LongName(name string) string {
	if len(name) == 1 {
		if i := int(name[0] | 0x20); i < len(compactNames) && compactNames[i] != "" {
			return compactNames[i]
		}
	}
	return name
}

// KindOf classifies a header name, in any case or form.
func KindOf(name string) Kind {
	name = LongName(name)
	for kind := Via; kind <= ContentLength; kind++ {
		if prefix := kindPrefixes[kind]; len(prefix) == len(name)+2 && strings.EqualFold(prefix[:len(name)], name) {
			return kind
		}
	}
	return Other
}

// Header is one header line. Its value never holds a line break.
type Header struct {
	prefix string // the name, colon and spaces, as they were written
	value  string
	Kind   Kind
}

// NewHeader makes a header. The name must be a token; line breaks in the value become spaces.
func NewHeader(name, value string) Header {
	return Header{Kind: KindOf(name), prefix: name + ": ", value: oneLine(value)}
}

// Name is the header's name in its long form.
func (h Header) Name() string {
	end := len(h.prefix)
	for end > 0 && (h.prefix[end-1] == ':' || isSpace(h.prefix[end-1])) {
		end--
	}
	return LongName(h.prefix[:end])
}

// Is compares the name in any case or form.
func (h Header) Is(name string) bool {
	own, name := h.Name(), LongName(name)
	return len(own) == len(name) && strings.EqualFold(own, name)
}

// Value is the text after the colon.
func (h Header) Value() string { return h.value }

// SetValue replaces the value. Line breaks in it become spaces.
func (h *Header) SetValue(value string) { h.value = oneLine(value) }

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func oneLine(text string) string {
	if strings.IndexByte(text, '\n') < 0 && strings.IndexByte(text, '\r') < 0 {
		return text
	}
	return lineBreaks.Replace(text)
}
