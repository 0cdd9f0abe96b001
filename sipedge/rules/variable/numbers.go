package variable

import (
	"cmp"
	"regexp"

	"pbxmate/sipedge/number"
	"pbxmate/sipedge/sip"
)

// numberParts are the readers of one number. text is how the message has it.
func numberParts(text Reader, understand func(*Scope) number.Number) map[string]Reader {
	return map[string]Reader{
		"e164":    func(s *Scope) string { return cmp.Or(understand(s).Write(number.E164), text(s)) },
		"country": func(s *Scope) string { return understand(s).Country() },
		"kind":    func(s *Scope) string { return string(understand(s).Kind()) },
		"abroad": func(s *Scope) string {
			if understand(s).IsAbroad() {
				return "yes"
			}
			return "no"
		},
	}
}

func understandCalled(s *Scope) number.Number { return s.Dialling.Understand(s.URI.Number()) }

func understandCalling(s *Scope) number.Number {
	return s.Dialling.Home.Parse(s.Request.Address(sip.From).URI.Number())
}

// authenticatedUser falls back on the number in From.
func authenticatedUser(s *Scope) string {
	if s.User != "" {
		return s.User
	}
	return s.Request.Address(sip.From).URI.Number()
}

var numberVariable = regexp.MustCompile(`\$\(?call(ed|ing)\(`)

// NeedsCountry reports whether a condition or a template reads a number as E.164.
func NeedsCountry(text string) bool { return numberVariable.MatchString(text) }
