package sip

import (
	"net/netip"
	"strings"
)

// Transport is how messages travel. The numbers are stored in sealed dialogs.
type Transport uint8

// The transports. Internal joins the proxy to a user agent in this process.
const (
	UDP Transport = iota + 1
	TCP
	TLS
	Internal
)

func (t Transport) String() string { return [...]string{"", "udp", "tcp", "tls", "internal"}[t] }

// ViaName is the transport as a Via writes it.
func (t Transport) ViaName() string { return [...]string{"", "UDP", "TCP", "TLS", "INTERNAL"}[t] }

// DefaultPort is the port of a URI that gives none.
func (t Transport) DefaultPort() uint16 {
	if t == TLS {
		return 5061
	}
	return 5060
}

// ParseTransport reads udp, tcp or tls, in any case.
func ParseTransport(name string) (Transport, bool) {
	for t := UDP; t <= TLS; t++ {
		if strings.EqualFold(name, t.String()) {
			return t, true
		}
	}
	return 0, false
}

// Endpoint is a peer's socket.
type Endpoint struct {
	Addr      netip.AddrPort
	Name      string // what its certificate must show; the address when empty
	Transport Transport
	Options   Options
}

// Options are how a trunk wants a server spoken to. They follow from its settings, and are not sealed into dialogs.
type Options struct {
	TCPAbove        uint16 // the size of the largest request for UDP; 0 is any
	AddressSuffices bool   // the certificate may show the address in place of Name
	OldCiphers      bool
}

func (e Endpoint) String() string { return e.Transport.String() + ":" + e.Addr.String() }
