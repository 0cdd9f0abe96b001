package api

import (
	"net"
	"path/filepath"

	"pbxmate/conf"
)

// Settings is the [api] table.
type Settings struct {
	Listen    string      `toml:"listen"`
	Token     conf.Secret `toml:"token"`
	TokenFile string      `toml:"token_file"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	if s.Listen == "" {
		s.Listen = "127.0.0.1:8780"
	}
	if _, _, err := net.SplitHostPort(s.Listen); err != nil {
		c.Key("listen").Errorf(`%q is not an address with a port; write it like "127.0.0.1:8780"`, s.Listen)
	}
	c.Secret("token", &s.Token, s.TokenFile)
}

func tokenPath(stateDir string) string { return filepath.Join(stateDir, "api-token") }
