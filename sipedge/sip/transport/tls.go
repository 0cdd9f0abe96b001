package transport

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"pbxmate/sipedge/sip"
)

// Handshake is how a TLS listener treats the connections from one address.
type Handshake struct {
	AskCertificate bool
	OldCiphers     bool
}

var (
	sipDomainUsage = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 3, 20} // RFC 5924
	subjectAltName = asn1.ObjectIdentifier{2, 5, 29, 17}
)

func (s *Settings) clientTLS(server sip.Endpoint) *tls.Config {
	config := s.tlsWith(server.Options.OldCiphers)
	address := server.Addr.Addr().String()
	config.ServerName = cmp.Or(server.Name, address)

	names := []string{config.ServerName}
	if server.Options.AddressSuffices {
		names = []string{address, config.ServerName}
	}

	// Go's own check knows no SIP URIs, so this one takes its place.
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) error {
		chain := state.PeerCertificates
		if err := s.verifyChain(chain, x509.ExtKeyUsageServerAuth); err != nil {
			return err
		}
		return checkNames(chain[0], names...)
	}
	return config
}

func (s *Settings) serverTLS(handshake Handshake) *tls.Config {
	config := s.tlsWith(handshake.OldCiphers)
	if handshake.AskCertificate {
		// Peers may share an address, so each request says whose certificate is needed.
		config.ClientAuth = tls.RequestClientCert
	}
	return config
}

// tlsWith adds TLS 1.0 and 1.1, RSA key exchange and 3DES on request. The best that both sides have is still chosen.
func (s *Settings) tlsWith(oldCiphers bool) *tls.Config {
	config := s.tls.Clone()
	if !oldCiphers {
		return config
	}

	config.MinVersion = tls.VersionTLS10
	for _, suite := range slices.Concat(tls.CipherSuites(), tls.InsecureCipherSuites()) {
		if !strings.Contains(suite.Name, "RC4") { // RFC 7465
			config.CipherSuites = append(config.CipherSuites, suite.ID)
		}
	}
	return config
}

// verifyChain checks all but the name. The chain is not empty.
func (s *Settings) verifyChain(chain []*x509.Certificate, usages ...x509.ExtKeyUsage) error {
	options := x509.VerifyOptions{Roots: s.tls.RootCAs, Intermediates: x509.NewCertPool(), KeyUsages: usages}
	for _, intermediate := range chain[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	if slices.ContainsFunc(chain[0].UnknownExtKeyUsage, sipDomainUsage.Equal) {
		options.KeyUsages = []x509.ExtKeyUsage{x509.ExtKeyUsageAny}
	}

	_, err := chain[0].Verify(options)
	return err
}

// clientCertificate is the one that a client showed, or nil unless it is trusted.
// A server's will do, since SIP servers show the same one in both roles.
func (n *Network) clientCertificate(client netip.AddrPort, chain []*x509.Certificate) *x509.Certificate {
	if len(chain) == 0 {
		return nil
	}
	if err := n.settings.Load().verifyChain(chain, x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth); err != nil {
		n.log.Warn("a client certificate is not trusted", "source", client, "error", err)
		return nil
	}
	return chain[0]
}

// Authenticates reports whether TLS proves the peer: it dialled in with a trusted
// certificate for this name, or the edge dialled it, and checked its certificate then.
func (f Flow) Authenticates(clientName string) bool {
	if f.Remote.Transport != sip.TLS {
		return false
	}
	return !f.Accepted || (f.Certificate != nil && checkNames(f.Certificate, clientName) == nil)
}

// checkNames passes a certificate that shows any of the names.
func checkNames(certificate *x509.Certificate, names ...string) error {
	shown := sipDomains(certificate)
	for _, name := range names {
		isName := func(domain string) bool { return strings.EqualFold(domain, name) }
		if slices.ContainsFunc(shown, isName) || certificate.VerifyHostname(name) == nil {
			return nil
		}
	}

	shown = append(shown, certificate.DNSNames...)
	for _, address := range certificate.IPAddresses {
		shown = append(shown, address.String())
	}
	return fmt.Errorf("the certificate is for %q, not %s", shown, strings.Join(names, " or "))
}

// sipDomains are the identities of RFC 5922 section 7.1 that the web does not know: the host
// of each SIP URI without a user, or the common name when there is no alternative name at all.
func sipDomains(certificate *x509.Certificate) (domains []string) {
	for _, shown := range certificate.URIs {
		if uri, err := sip.ParseURI(shown.String()); err == nil && uri.Scheme == "sip" && uri.User == "" {
			domains = append(domains, uri.Host)
		}
	}

	for _, extension := range certificate.Extensions {
		if extension.Id.Equal(subjectAltName) {
			return domains
		}
	}
	return []string{certificate.Subject.CommonName}
}
