package esl

import (
	"net"

	"pbxmate/internal/conf"
	"pbxmate/internal/tenant"
)

// Settings is the [freeswitch] table.
type Settings struct {
	Address      string      `toml:"address"`
	Password     conf.Secret `toml:"password"`
	PasswordFile string      `toml:"password_file"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	if s.Address == "" {
		s.Address = "127.0.0.1:8021"
	}
	if _, _, err := net.SplitHostPort(s.Address); err != nil {
		c.Key("address").Errorf(`%q is not an address with a port; write it like "127.0.0.1:8021"`, s.Address)
	}
	c.Secret("password", &s.Password, s.PasswordFile)
	if s.Password == "" && s.PasswordFile == "" {
		c.Key("password").Errorf("it is missing; copy it from FreeSWITCH's event_socket.conf.xml")
	} else if checkLine(s.Password.Reveal()) != nil {
		c.Key("password").Errorf("it cannot be sent on the event socket; write it on one line")
	}
}

// Domains are those that a feature is limited to. None means all.
type Domains = tenant.Domains
