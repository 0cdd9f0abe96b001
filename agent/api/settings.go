package api

import (
	"crypto/tls"
	"net"
	"path/filepath"
	"strconv"

	"pbxmate/internal/conf"
)

// Settings is the [api] table.
type Settings struct {
	Listen         string      `toml:"listen"`
	Token          conf.Secret `toml:"token"`
	TokenFile      string      `toml:"token_file"`
	TLSCertificate string      `toml:"tls_certificate"`
	TLSKey         string      `toml:"tls_key"`
	MaxRequests    int         `toml:"max_requests"`

	Clients []ClientSettings `toml:"client"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	if s.Listen == "" {
		s.Listen = "127.0.0.1:8780"
	}
	_, port, _ := net.SplitHostPort(s.Listen)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		c.Key("listen").Errorf(`%q is not an address with a port; write it like "127.0.0.1:8780"`, s.Listen)
	}

	c.Secret("token", &s.Token, s.TokenFile)
	conf.Range(c.Key("max_requests"), &s.MaxRequests, 256, 1, 10_000)

	s.validateTLS(c)
}

func (s *Settings) validateTLS(c conf.Checker) {
	s.TLSCertificate = c.Path(s.TLSCertificate)
	s.TLSKey = c.Path(s.TLSKey)

	switch {
	case s.TLSCertificate == "" && s.TLSKey == "":
		// Plain HTTP.
	case s.TLSCertificate == "":
		c.Key("tls_key").Errorf("it has no certificate; set tls_certificate too")
	case s.TLSKey == "":
		c.Key("tls_certificate").Errorf("it has no key; set tls_key too")
	default:
		if _, err := s.certificate(); err != nil {
			c.Key("tls_certificate").Errorf("%v; name a readable PEM certificate and its key", err)
		}
	}
}

func (s Settings) certificate() (*tls.Certificate, error) {
	pair, err := conf.ReadKeyPair(s.TLSCertificate, s.TLSKey)
	return &pair, err
}

func tokenPath(stateDir string) string { return filepath.Join(stateDir, "api-token") }
