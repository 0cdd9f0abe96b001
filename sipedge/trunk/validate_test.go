package trunk

import (
	"reflect"
	"strings"
	"testing"

	"pbxmate/internal/conf"
)

const minimal = "name = 'acme'\ndomain = 'sip.acme.example:5070'\n"

func TestDefaults(t *testing.T) {
	var got Trunk
	if err := conf.Decode("t.toml", []byte(minimal+"username = 'acct'\nha1 = '"+strings.Repeat("AB", 16)+"'"), &got); err != nil {
		t.Fatal(err)
	}
	if len(got.Gateways) != 1 || got.Gateways[0].Address.String() != "sip:sip.acme.example:5070" {
		t.Errorf("gateways = %v, want the domain", got.Gateways)
	}
	if got.FromDomain != got.Domain || got.RegisterDomain != got.Domain || got.RegisterUser != "acct" || got.ContactUser != "acct" {
		t.Errorf("identities = %+v", got)
	}
	if got.HA1.Reveal() != strings.Repeat("ab", 16) {
		t.Error("the HA1 is hashed as text, so it must be in lower case")
	}
	for status, want := range map[int]bool{408: true, 500: true, 503: true, 404: false, 422: false, 486: false, 603: false} {
		if got.FailsOver(status) != want {
			t.Errorf("FailsOver(%d) = %v", status, !want)
		}
	}
	again := got
	if err := conf.Check(again.Validate); err != nil || !reflect.DeepEqual(again, got) {
		t.Errorf("a second Validate gave %+v, %v", again, err)
	}
}

func TestZeroAndEmptyAreNotDefaults(t *testing.T) {
	var got Trunk
	if err := conf.Decode("t.toml", []byte(minimal+"failover_codes = []\nkeepalive = '0s'"), &got); err != nil {
		t.Fatal(err)
	}
	if got.FailsOver(503) || *got.Keepalive != 0 {
		t.Errorf("failover codes %v, keepalive %v", got.FailoverCodes, got.Keepalive)
	}
}

func expectProblem(t *testing.T, text, want string, settings conf.Settings) {
	t.Helper()
	err := conf.Decode("t.toml", []byte(text), settings)
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
		t.Errorf("%s\ngave %v, want %q and no secret", text, err, want)
	}
}

func TestBadTrunks(t *testing.T) {
	expectProblem(t, "domain = 'a'", "name: missing", new(Trunk))
	expectProblem(t, "name = 'a'", "domain: missing", new(Trunk))
	expectProblem(t, "name = \"a\\r\\nVia: x\"\ndomain = 'a'", "control character", new(Trunk))
	expectProblem(t, "name = 'a'\ndomain = 'sip:a.example'", "not a host", new(Trunk))
	for text, want := range map[string]string{
		"password = 's3cret'":                                  "username: missing",
		"username = 'u'\nha1 = 's3cret'":                       "not a hash",
		"register = true":                                      "no user to register",
		"failover_codes = [486]":                               "never causes failover",
		"failover_codes = [422]":                               "never causes failover",
		"failover_codes = [603]":                               "never causes failover",
		"failover_codes = [200]":                               "not a SIP failure",
		"max_calls = -1":                                       "out of range",
		"expires = -5":                                         "out of range",
		"strategy = 'random'":                                  "not known",
		"gateways = ['sip:0.0.0.0']":                           "not one host",
		"gateways = ['sip:a']\n[[gateway]]\naddress = 'sip:b'": "keep one",
		"[[gateway]]\nweight = 2":                              "address: missing",
		"contact_address = 'me@a.example'":                     "not a host",
		"contact_address = \"a.example>\\r\\nRoute: <sip:b.example\"": "not a host",
	} {
		expectProblem(t, minimal+text, want, new(Trunk))
	}
}

func TestBadPBXs(t *testing.T) {
	const address = "address = 'sip:127.0.0.1'\n"
	expectProblem(t, "name = 'a'", "address: missing", new(PBX))
	expectProblem(t, address+"username = 'u'", "no password", new(PBX))
	expectProblem(t, address+"realm = 'mine'", "not known", new(PBX))
	expectProblem(t, address+"username = 'u'\nha1 = '"+strings.Repeat("ab", 32)+"'", "with MD5", new(PBX))
	expectProblem(t, address+"allow = ['0.0.0.0/0']", "lets anyone call", new(PBX))
}
