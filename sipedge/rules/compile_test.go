package rules

import (
	"strings"
	"testing"

	"pbxmate/internal/conf"
)

type file struct{ Settings }

func (f *file) Validate(c conf.Checker) {
	f.Settings.Validate(c, Surroundings{
		HasTrunk: func(name string) bool { return name == "acme" },
		HasPBX:   func(string) bool { return false },
	})
}

func TestMistakesAreReportedWithTheirLine(t *testing.T) {
	for line, want := range map[string]string{
		`trunks = ["acne"]`:                               `no trunk is named "acne"`,
		`trunks = []`:                                     "the list is empty",
		`use_trunk = "acne"`:                              `no trunk is named "acne"`,
		`when = '$geoip(country) == "DE"'`:                "add [geoip]",
		`set_headers = { v = "x" }`:                       "the proxy owns Via",
		`add_headers = { FROM = "x" }`:                    "with the key from",
		`set_headers = { "X-A:" = "x" }`:                  "not a header name",
		`set_headers = { X-A = "a\r\n" }`:                 "line break",
		`set_headers = { X-A = "$fUser" }`:                "$(fU)text",
		`set_headers = { X-A = "5 $" }`:                   "write $$",
		`remove_headers = ["*-route"]`:                    "would remove Record-Route",
		`remove_headers = ["c*l*id"]`:                     "would remove Call-ID",
		`remove_headers = ["X-.*"]`:                       `such as "X-FS-*"`,
		`set_attributes = { "$avp(a)" = "x" }`:            "not an attribute's name",
		`number = "sip:1@a"`:                              "use request_uri",
		`request_uri = "sip:$rU@"`:                        "bad host",
		`from = "1001"`:                                   "or use from_user",
		`remove_codecs = ["PCMA,PCMU"]`:                   "each on its own",
		`reply = "403"`:                                   "a code from 400 to 699 and a reason",
		`reply = "407 Who"`:                               "use another code",
		`log_level = "warn"`:                              "nothing to log",
		`message = { to = "sip:1@$fd", body = "x" }`:      "would choose the server",
		`message = { to = "1" }`:                          "write the text to send",
		`message = { to = "1", body = "x", pbx = "x" }`:   "no PBX is named",
		`webhook = { url = "http://$fd/x" }`:              "would choose the server",
		`webhook = { url = "http://a.example$fU" }`:       "would choose the server",
		`lookup = { url = "crm.example/x" }`:              "not a web address",
		`lookup = { cache = "1m" }`:                       "just one of",
		`lookup = { sql = "SELECT 1" }`:                   "add [database]",
		`lookup = { sql = 'SELECT "$fU"' }`:               "quoted name",
		`lookup = { url = "http://a", on_failure = "x" }`: "is not a reply",
	} {
		err := conf.Decode("f", []byte("[[rule]]\non = \"outbound\"\n"+line), new(file))
		if err == nil || !strings.HasPrefix(err.Error(), "f:3: rule[1].") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", line, err, want)
		}
	}
	for rules, want := range map[string]string{
		`{ log = "x" }`:                                               "on: it is missing",
		`{ on = "reply", number = "1" }`:                              "cannot do this",
		`{ on = "inbound", use_trunk = "acme" }`:                      "cannot do this",
		`{ on = "outbound", use_trunk = "acme", trunks = ["acme"] }`:  "no trunk is chosen yet",
		`{ on = "inbound", drop = true, reply = "403 No" }`:           "keep one action",
		`{ on = "inbound", name = "a" }, { on = "reply", name = "a"}`: "its own name",
	} {
		err := conf.Decode("f", []byte("rule = ["+rules+"]"), new(file))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", rules, err, want)
		}
	}
}
