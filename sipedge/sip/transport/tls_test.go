package transport

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"net"
	"net/netip"
	"net/url"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/sipedge/sip"
)

var rsaKey = sync.OnceValue(func() *rsa.PrivateKey {
	key, _ := rsa.GenerateKey(rand.Reader, 2048)
	return key
})

// dialTLS shakes hands with a server whose certificate is trusted.
func dialTLS(t *testing.T, template x509.Certificate, config *tls.Config, server sip.Endpoint) (err error) {
	synctest.Test(t, func(t *testing.T) {
		template.SerialNumber, template.NotAfter = big.NewInt(1), time.Now().Add(time.Hour)
		raw, makeErr := x509.CreateCertificate(rand.Reader, &template, &template, rsaKey().Public(), rsaKey())
		if makeErr != nil {
			t.Fatal(makeErr)
		}
		certificate, _ := x509.ParseCertificate(raw)
		settings := Settings{tls: &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: x509.NewCertPool()}}
		settings.tls.RootCAs.AddCert(certificate)
		config.Certificates = []tls.Certificate{{Certificate: [][]byte{raw}, PrivateKey: rsaKey()}}

		near, far := net.Pipe()
		defer near.Close()
		_ = near.SetDeadline(time.Now().Add(time.Second))
		go func() { _ = tls.Server(far, config).Handshake() }()

		server.Addr = netip.MustParseAddrPort("192.0.2.2:5061")
		err = tls.Client(near, settings.clientTLS(server)).Handshake()
	})
	return err
}

func TestWhatACertificateMayShow(t *testing.T) {
	uri := func(text string) []*url.URL {
		parsed, _ := url.Parse(text)
		return []*url.URL{parsed}
	}
	name, address, common := []string{"acme.example"}, []net.IP{{192, 0, 2, 2}}, pkix.Name{CommonName: "acme.example"}
	forMail := []x509.ExtKeyUsage{x509.ExtKeyUsageEmailProtection}

	for label, test := range map[string]struct {
		shows           x509.Certificate
		addressSuffices bool
		passes          bool
	}{
		"a name":                      {x509.Certificate{DNSNames: name}, false, true},
		"a SIP URI":                   {x509.Certificate{URIs: uri("sip:ACME.example")}, false, true},
		"a user's URI":                {x509.Certificate{URIs: uri("sip:eve@acme.example")}, false, false},
		"another domain's URI":        {x509.Certificate{URIs: uri("sip:sub.acme.example")}, false, false},
		"a web URI":                   {x509.Certificate{URIs: uri("https://acme.example")}, false, false},
		"a common name alone":         {x509.Certificate{Subject: common}, false, true},
		"a common name beside others": {x509.Certificate{Subject: common, DNSNames: []string{"b.example"}}, false, false},
		"the address of a name":       {x509.Certificate{IPAddresses: address}, false, false},
		"the address that was given":  {x509.Certificate{IPAddresses: address}, true, true},
		"the domain of an address":    {x509.Certificate{DNSNames: name}, true, true},
		"a use for mail":              {x509.Certificate{DNSNames: name, ExtKeyUsage: forMail}, false, false},
		"a use for SIP":               {x509.Certificate{DNSNames: name, UnknownExtKeyUsage: []asn1.ObjectIdentifier{sipDomainUsage}}, false, true},
	} {
		server := sip.Endpoint{Name: "acme.example", Options: sip.Options{AddressSuffices: test.addressSuffices}}
		if err := dialTLS(t, test.shows, new(tls.Config), server); (err == nil) != test.passes {
			t.Errorf("%s: %v", label, err)
		}
	}
}

func TestOldCiphersAreOfferedOnlyOnRequest(t *testing.T) {
	for _, config := range []*tls.Config{
		{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_CBC_SHA}},
		{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS10},
	} {
		for _, old := range []bool{false, true} {
			server := sip.Endpoint{Name: "acme.example", Options: sip.Options{OldCiphers: old}}
			if err := dialTLS(t, x509.Certificate{DNSNames: []string{server.Name}}, config, server); (err == nil) != old {
				t.Errorf("version %x, with old ciphers %t: %v", config.MaxVersion, old, err)
			}
		}
	}
}
