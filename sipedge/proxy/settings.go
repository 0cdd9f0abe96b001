package proxy

import (
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
)

// Settings are the proxy's keys of [edge].
type Settings struct {
	MaxTransactions int           `toml:"max_transactions"`
	RingTimeout     conf.Duration `toml:"ring_timeout"`
	DialogTimeout   conf.Duration `toml:"dialog_timeout"`
	TrunkHeader     string        `toml:"trunk_header"`
	TokenVersion    int           `toml:"token_version"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	const second, hour = conf.Duration(time.Second), conf.Duration(time.Hour)
	conf.Range(c.Key("max_transactions"), &s.MaxTransactions, 50_000, 1, 10_000_000)
	conf.Range(c.Key("ring_timeout"), &s.RingTimeout, 181*second, second, hour)
	conf.Range(c.Key("dialog_timeout"), &s.DialogTimeout, 12*hour, second, 30*24*hour)
	conf.Range(c.Key("token_version"), &s.TokenVersion, 2, 1, 2)

	if s.TrunkHeader != "" && (!sip.IsToken(s.TrunkHeader) || sip.KindOf(s.TrunkHeader) != sip.Other) {
		c.Key("trunk_header").Errorf(
			`%q cannot name a trunk; use a header of your own, such as "X-Trunk"`, s.TrunkHeader)
	}
}
