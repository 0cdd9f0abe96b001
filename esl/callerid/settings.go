package callerid

import (
	"strings"

	"pbxmate/esl"
	"pbxmate/internal/conf"
)

// Settings is the [caller_id] table.
type Settings struct {
	Domains      esl.Domains `toml:"domains"`
	Outside      bool        `toml:"outside"`
	NameTemplate string      `toml:"name_template"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	s.Domains.Validate(c.Key("domains"))
	if s.NameTemplate == "" {
		s.NameTemplate = "{name}"
	}
	if strings.ContainsAny(s.fill(esl.Party{}, esl.Party{}), "{}") {
		c.Key("name_template").Errorf("%q has an unknown placeholder; use {name}, {number}, {by_name} and {by_number}",
			s.NameTemplate)
	}
}

func (s *Settings) fill(held, by esl.Party) string {
	return strings.NewReplacer(
		"{name}", held.Name, "{number}", held.Number,
		"{by_name}", by.Name, "{by_number}", by.Number,
	).Replace(s.NameTemplate)
}
