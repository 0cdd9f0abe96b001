package recording

import (
	"cmp"
	"regexp"
	"strings"

	"pbxmate/esl"
	"pbxmate/internal/conf"
)

// Mode is what a mask leaves in the file.
type Mode string

// The modes.
const (
	Silence Mode = "silence"
	Pause   Mode = "pause"
)

// Settings is the [recording] table.
type Settings struct {
	Domains     esl.Domains   `toml:"domains"`
	Mask        string        `toml:"mask"`
	Unmask      string        `toml:"unmask"`
	Mode        Mode          `toml:"mode"`
	Tone        bool          `toml:"tone"`
	ResumeAfter conf.Duration `toml:"resume_after"`
	HideDigits  bool          `toml:"hide_digits"`
	DigitRealm  string        `toml:"digit_realm"`
}

var (
	// A code that began with a digit would be matched inside a card number.
	codePattern  = regexp.MustCompile(`^[*#][\d*#]{0,7}$`)
	realmPattern = regexp.MustCompile(`^\w+$`)
)

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	s.Domains.Validate(c.Key("domains"))
	s.Mask = cmp.Or(s.Mask, "*1")
	s.Unmask = cmp.Or(s.Unmask, "*2")
	s.DigitRealm = cmp.Or(s.DigitRealm, "local")

	for _, key := range s.keys() {
		if !codePattern.MatchString(key.code) {
			c.Key(key.action).Errorf(`%q is not a code; write * or # and up to seven more keys, like "*1"`, key.code)
		}
	}
	if strings.HasPrefix(s.Mask, s.Unmask) || strings.HasPrefix(s.Unmask, s.Mask) {
		c.Key("unmask").Errorf("%q cannot be told from mask = %q; choose codes of which neither begins the other",
			s.Unmask, s.Mask)
	}
	if !realmPattern.MatchString(s.DigitRealm) {
		c.Key("digit_realm").Errorf(`%q is not a realm; write one word, like "local"`, s.DigitRealm)
	}
	conf.OneOf(c.Key("mode"), &s.Mode, Silence, Pause)
}
