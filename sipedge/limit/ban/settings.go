package ban

import (
	"time"

	"pbxmate/internal/conf"
)

// Settings is the [ban] table.
type Settings struct {
	Disabled   bool           `toml:"disabled"`
	Refusals   int            `toml:"refusals"`
	Within     conf.Duration  `toml:"within"`
	Duration   conf.Duration  `toml:"duration"`
	MaxEntries int            `toml:"max_entries"`
	Never      []conf.Network `toml:"never"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	const second, year = conf.Duration(time.Second), conf.Duration(365 * 24 * time.Hour)
	conf.Range(c.Key("refusals"), &s.Refusals, 30, 1, 1_000_000)
	conf.Range(c.Key("within"), &s.Within, 60*second, second, year)
	conf.Range(c.Key("duration"), &s.Duration, 600*second, second, year)
	conf.Range(c.Key("max_entries"), &s.MaxEntries, 10_000, 1, 1_000_000)
}
