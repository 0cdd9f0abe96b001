package sip

import "strings"

// ViaHop is the value of a Via (RFC 3261 section 20.42).
type ViaHop struct {
	Transport string
	Host      string
	Port      uint16 // 0 when absent
	Params    Params
}

// ParseVia reads one Via value.
func ParseVia(text string) (hop ViaHop, ok bool) {
	text, hop.Params = CutParams(text)
	slash := strings.LastIndexByte(text, '/')
	if slash < 0 || !hasPrefixFold(text, "SIP") {
		return ViaHop{}, false
	}

	hop.Transport, text = cutSpace(trimLeft(text[slash+1:]))
	hop.Host, hop.Port, ok = ParseHostPort(text)
	if !ok || !IsToken(hop.Transport) {
		return ViaHop{}, false
	}
	return hop, true
}

// Branch names the transaction.
func (h ViaHop) Branch() string { return h.Params.Value("branch") }
