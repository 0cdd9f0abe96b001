package condition

import (
	"net/netip"
	"strings"
	"testing"

	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/sip"
)

func sample() *variable.Scope {
	m := &sip.Message{Status: 503, Body: "v=0\r\nm=audio 1 RTP/AVP 0\r\n", Headers: []sip.Header{
		sip.From.Header("<sip:+1001@pbx>"), sip.NewHeader("X-A", `say "$rU"`), sip.NewHeader("X-A", "Two"),
	}}
	return &variable.Scope{
		Message: m, Request: m, URI: sip.URI{Scheme: "sip", User: "%3900123", Host: "edge"},
		Source: sip.Endpoint{Addr: netip.MustParseAddrPort("10.1.2.3:5060")}, TrunkAttributes: map[string]string{"credit": "9.5"},
	}
}

func TestConditions(t *testing.T) {
	for text, want := range map[string]bool{
		`$rU startsWith "900"`:                         true, // though it was dialled with an escape
		`$rU endsWith "900" or $rU contains '01'`:      true,
		`$fU =~ "^\+\d{4}$" && $fU !~ "^\\+2"`:         true,
		`$fU not matches "^\+"`:                        false,
		`$rs == 503 and $rs == "503" and $rs >= 500`:   true,
		`$rs in 500..599 and $rs not in [500, "502"]`:  true,
		`$rs in [486, 503]`:                            true,
		`$avp(credit) < 10 and $avp(credit) > 9.25`:    true,
		`$avp(unset) < 10 or $avp(unset) >= 10`:        false,
		`$avp(unset) == $null and not ($rd == "")`:     true,
		`$hdr(X-A) == "say \"$rU\""`:                   true,
		`lower($hdr(x-a)[1]) == "two" && len($rU) > 5`: true,
		`$(rU{s.substr,0,2}) == "90"`:                  true,
		`inNetwork($si, "192.0.2.0/24", "10.0.0.0/8")`: true,
		`inNetwork($rd, ["0.0.0.0/0"])`:                false,
		`hasCodec("pcmu") and !hasCodec("PCMA")`:       true,
		"$rs == 503\n  and false":                      false,
	} {
		if holds, err := Compile(text); err != nil || holds(sample()) != want {
			t.Errorf("%s: want %v; %v", text, want, err)
		}
	}
}

func TestMistakes(t *testing.T) {
	for text, want := range map[string]string{
		`$RU == "1"`:                 "did you mean $rU",
		`$var(x) == "1"`:             "use $avp(name)",
		`rU == "1"`:                  "rU is a bare word",
		`$rU = "1"`:                  "write it like",
		`$rU == 0044`:                `write "0044"`,
		`$rU in [+44]`:               `write "+44"`,
		`$rU == "1`:                  "not closed",
		`$rU matches "+1"`:           "RE2",
		`$rU matches $fU`:            "not fixed",
		`$avp(x)`:                    "compare it",
		`$rU > "abc"`:                "not a number",
		`$si in "10.0.0.0/8"`:        "inNetwork",
		`inNetwork($si, "10.0.0/8")`: "not a network",
		`is_method("INVITE")`:        "is_method cannot be called",
		`$(rU{s.md5}) == ""`:         "not a transformation",
		`$hdr(A B) == ""`:            "not a header name",
		`$rU + 1`:                    "+ is not a test",
	} {
		if _, err := Compile(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func FuzzCompile(f *testing.F) {
	f.Add(`not (len($hdr(X-A)[1]) in 1..3) || inNetwork($si, ["::/0"]) && $rU =~ "^9"`)
	f.Fuzz(func(t *testing.T, text string) {
		if holds, err := Compile(text); err == nil {
			if first := holds(sample()); first != holds(sample()) {
				t.Error("it gives two answers")
			}
		}
	})
}
