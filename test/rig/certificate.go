package rig

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"net"
	"net/url"
	"strings"
	"testing"
	"time"
)

// Certificate writes a self-signed certificate for these addresses, names or SIP URIs, and its key, into dir.
func Certificate(t testing.TB, dir string, hosts ...string) (certPath, keyPath string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)

	template := &x509.Certificate{
		SerialNumber:          big.NewInt(1),
		NotAfter:              time.Now().Add(time.Hour),
		IsCA:                  true,
		BasicConstraintsValid: true,
	}
	template.Subject.CommonName = "test"
	for _, host := range hosts {
		switch address := net.ParseIP(host); {
		case address != nil:
			template.IPAddresses = append(template.IPAddresses, address)
		case strings.HasPrefix(host, "sip:"):
			template.URIs = append(template.URIs, &url.URL{Scheme: "sip", Opaque: strings.TrimPrefix(host, "sip:")})
		default:
			template.DNSNames = append(template.DNSNames, host)
		}
	}

	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	Must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	Must(t, err)

	return writePEM(t, dir, "cert.pem", "CERTIFICATE", cert), writePEM(t, dir, "key.pem", "PRIVATE KEY", secret)
}

func writePEM(t testing.TB, dir, name, label string, content []byte) string {
	t.Helper()
	return WriteFile(t, dir, name, string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: content})))
}
