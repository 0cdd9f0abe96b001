package routing

import (
	"strings"
	"testing"

	"pbxmate/internal/conf"
)

type advisedSettings struct {
	conf.Advice
	Settings
}

func (s *advisedSettings) Validate(c conf.Checker) { s.Settings.Validate(c, false) }

func TestLikelyMistakesLoadWithAWarning(t *testing.T) {
	const route = "[[route]]\ntrunks = ['a']\n"
	for tail, want := range map[string]string{
		route + `prefix = "1NXX"`:                         `f:6: route[1].prefix: "1NXX" looks like a pattern`,
		route + `prefixes = ["+1", "_9X."]`:               `digits that come first, "9"`,
		route + `prefix = "44*"`:                          "pattern",
		route + `prefix = ".*"`:                           "pattern",
		route + `prefix = "1-800"`:                        `write "1800"`,
		route + `callers = ["10XX@pbx.test"]`:             `"10*"`,
		`gateways = ["sip:192.0.2.400"]`:                  "from 0 to 255",
		`from_domain = "192.0.02.4"`:                      "leading zeros",
		`register_proxy = "sip:a..test"`:                  "extra dot",
		`gateways = ["sip:a.test:5061;tranport=tls"]`:     "write ;transport=tls",
		`gateways = ["sip:a.test;tcp"]`:                   "write ;transport=tcp",
		`gateways = ["sip:a.test:5061"]`:                  "add ;transport=tls",
		`username = "acct "`:                              "ends with a space",
		`from_user = "sip:acct"`:                          `without "sip:"`,
		`numbers = ["+1 555 0100"]`:                       "as the carrier sends it",
		`gateways = ["sip:3com.test;lr;dtg=x"]`:           "",
		route + `prefixes = ["*97", "*67*", "sos", "9#"]`: "",
		route + `callers = ["20*", "max", "@x.test"]`:     "",
	} {
		var s advisedSettings
		err := conf.Decode("f", []byte("[[trunk]]\nname = 'a'\ndomain = 'a.test'\n"+tail), &s)
		if got := s.Warnings.Error(); err != nil || len(s.Warnings) != min(1, len(want)) || !strings.Contains(got, want) {
			t.Errorf("%s: got %q and %v, want %q", tail, got, err, want)
		}
	}
}
