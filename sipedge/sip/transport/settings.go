package transport

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
)

// Listen is one address to listen on, written as "udp:192.0.2.10:5070".
type Listen struct {
	Transport sip.Transport
	Addr      netip.AddrPort
}

func (l Listen) String() string { return l.Transport.String() + ":" + l.Addr.String() }

// UnmarshalText reads the form that String writes.
func (l *Listen) UnmarshalText(text []byte) error {
	name, address, _ := strings.Cut(string(text), ":")
	transport, known := sip.ParseTransport(name)
	addr, err := netip.ParseAddrPort(address)
	if !known || err != nil || addr.Port() == 0 {
		return fmt.Errorf(`%q is not an address to listen on; `+
			`write it like "udp:192.0.2.10:5070" or "tls:[2001:db8::1]:5071", with udp, tcp or tls`, text)
	}
	*l = Listen{transport, netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())}
	return nil
}

// Address is an IP address in the configuration, or else a host name.
type Address struct {
	netip.Addr
	Name string
}

// UnmarshalText says how to write one.
func (a *Address) UnmarshalText(text []byte) error {
	if addr, err := netip.ParseAddr(string(text)); err == nil {
		*a = Address{Addr: addr}
		return nil
	}

	name, _, ok := sip.ParseHostPort(string(text))
	mistypedNumbers := strings.Trim(name, "0123456789.") == ""
	if !ok || name != string(text) || mistypedNumbers || !strings.Contains(name, ".") {
		return fmt.Errorf(`%q is not an IP address or a full host name; `+
			`write it like "203.0.113.7" or "sbc.example.com", without a port`, text)
	}
	*a = Address{Name: name}
	return nil
}

// Settings are the transport's keys of [edge].
type Settings struct {
	Listen         []Listen       `toml:"listen"`
	PublicAddress  Address        `toml:"public_address"`
	LocalNetworks  []conf.Network `toml:"local_networks"`
	TLSCertificate string         `toml:"tls_certificate"`
	TLSKey         string         `toml:"tls_key"`
	TLSCA          string         `toml:"tls_ca"`
	MaxMessageSize int            `toml:"max_message_size"`
	MaxConnections int            `toml:"max_connections"`

	tls *tls.Config
}

const largestDatagram = 65535

// Validate reports bad values, fills in defaults and loads the certificates.
func (s *Settings) Validate(c conf.Checker) {
	if len(s.Listen) == 0 {
		c.Key("listen").Errorf(`missing; add listen = ["udp:ADDRESS:5070"] with an address of this host`)
	}
	for i, listen := range s.Listen {
		clashes := func(other Listen) bool {
			return other.Addr == listen.Addr && (other.Transport == sip.UDP) == (listen.Transport == sip.UDP)
		}
		if slices.ContainsFunc(s.Listen[:i], clashes) {
			c.Key("listen").Index(i).Errorf("%s is already listened on; remove it or use another port", listen.Addr)
		}
		if listen.Transport == sip.TLS && s.TLSCertificate == "" {
			c.Key("listen").Index(i).Errorf("a TLS listener needs a certificate; set tls_certificate and tls_key")
		}
	}

	conf.Range(c.Key("max_message_size"), &s.MaxMessageSize, largestDatagram, 2048, 1<<20)
	conf.Range(c.Key("max_connections"), &s.MaxConnections, 1024, 1, 1<<20)

	s.loadCertificates(c)
}

func (s *Settings) loadCertificates(c conf.Checker) {
	s.tls = &tls.Config{MinVersion: tls.VersionTLS12}
	if s.TLSCertificate != "" || s.TLSKey != "" {
		pair, err := conf.ReadKeyPair(c.Path(s.TLSCertificate), c.Path(s.TLSKey))
		if err != nil {
			c.Key("tls_certificate").Errorf("%v; set tls_certificate and tls_key to a matching pair of PEM files", err)
		}
		s.tls.Certificates = []tls.Certificate{pair}
	}

	if s.TLSCA != "" {
		s.tls.RootCAs = x509.NewCertPool()
		if system, err := x509.SystemCertPool(); err == nil {
			s.tls.RootCAs = system
		}
		trustCA(s.tls.RootCAs, s.TLSCA, c)
	}
}

func trustCA(roots *x509.CertPool, file string, c conf.Checker) {
	pem, err := conf.ReadPEM(c.Path(file))
	if err != nil {
		c.Key("tls_ca").Errorf("%v; name a readable PEM file", err)
		return
	}

	added := roots.AppendCertsFromPEM(pem)
	if !added {
		c.Key("tls_ca").Errorf("%s holds no certificate; name a PEM file", file)
	}
}

// isLocal reports whether a peer reaches the edge without NAT.
func (s *Settings) isLocal(peer netip.Addr) bool {
	if len(s.LocalNetworks) == 0 {
		return sip.IsPrivate(peer) || peer.IsLoopback()
	}
	return slices.ContainsFunc(s.LocalNetworks, func(n conf.Network) bool { return n.Contains(peer) })
}
