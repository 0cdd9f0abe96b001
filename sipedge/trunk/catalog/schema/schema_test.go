package schema

import (
	"slices"
	"strings"
	"testing"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/trunk"
)

func TestSockets(t *testing.T) {
	for text, want := range map[string]string{
		"udp:192.0.2.1:5070": "192.0.2.1:5070", "192.0.2.1": "192.0.2.1:5060", "TLS:[2001:db8::1]": "[2001:db8::1]:5061", "udp:eth0:5060": "", "sctp:192.0.2.1:5060": "",
	} {
		var r reader
		if got := r.socket("socket", text); (r.warnings != nil) != (want == "") || r.warnings == nil && got.String() != want {
			t.Errorf("%s gave %v, %v", text, got, r.warnings)
		}
	}
}

// No row that is accepted may put a line break into a SIP message.
func FuzzRows(f *testing.F) {
	f.Add("a|l|pbx.test|r|carrier.test||u|p|sip:a.test|60||0|0|edge.test;x=\r\ny")
	f.Add("sip:a.test||sip:u@a.test|u|p|sip:u@edge.test;x=y|60")
	f.Add("1|a|u\r\nVia: x|p|a.test|true|true")
	f.Fuzz(func(t *testing.T, text string) {
		for _, s := range []Schema{uacreg, registrant, gateways} {
			table := Table{slices.Concat(s.Required, s.Optional), []string{strings.ReplaceAll(text, "|", separator)}}
			made, _, err := s.Trunk(table.Row(0))
			if err != nil || conf.Check(made.Validate) != nil {
				continue
			}
			sent := made.RegisterURI + made.RegisterFrom + string(made.ContactParams+made.BindingParams) +
				made.Username + made.ContactAddress + made.RegisterProxy.String() + made.Gateways[0].Address.String() +
				trunk.URI(made.RegisterUser, made.RegisterDomain).String() + trunk.URI(made.FromUser, made.FromDomain).String() +
				trunk.URI(made.LocalUser, made.LocalDomain).String() + trunk.URI(made.ContactUser, made.Domain).String()
			if strings.ContainsAny(sent, "\r\n") {
				t.Errorf("%q was accepted", sent)
			}
		}
	})
}
