package sipedge

import (
	"strings"
	"testing"

	"pbxmate/internal/conf"
)

func TestMistakesInMediaSettings(t *testing.T) {
	const head = "[edge]\nlisten = [\"udp:127.0.0.1:5070\"]\n[[pbx]]\naddress = \"sip:192.0.2.1\"\n[[trunk]]\nname = \"a\"\ndomain = \"a.test\"\n"
	const relay = "\n[[rtpengine]]\naddress = \"udp:127.0.0.1:2223\"\n"

	for keys, want := range map[string]string{
		`media = "relay"`:        "there is no relay",
		`media = "sdes"` + relay: `use one of ["direct" "relay" "srtp"]`,
		"media = \"srtp\"\nmedia_fallback = \"direct\"" + relay:          "never falls back",
		"media = \"srtp\"\nrtpengine_flags = [\"RTP/AVP\"]" + relay:      "would change how",
		"media = \"srtp\"\nrtpengine_pbx_flags = [\"SDES=off\"]" + relay: "would change how",
		`rtpengine_flags = ["symmetric call-id=x"]`:                      "the edge sets",
		`rtpengine_flags = ["direction=in"]`:                             "names an interface",
		`rtpengine_flags = ["a,b"]`:                                      "not a flag",
		`rtpengine_pbx_interface = "in"`:                                 "rtpengine_carrier_interface",
		relay + relay:                                                    "has this relay already",
		relay + "weight = -1":                                            "out of range",
		"[[rtpengine]]\nset = 1":                                         "missing",
		"[[rule]]\non = \"outbound\"\nrtpengine_set = \"west\"":          "not the number of a set",
		"[[rule]]\non = \"reply\"\nrtpengine_set = \"1\"":                "cannot do this",
	} {
		err := conf.Decode("pbxmate.toml", []byte(head+keys), new(Settings))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngives %v, want %q", keys, err, want)
		}
	}
}
