package register

import (
	"net/netip"
	"testing"

	"pbxmate/sipedge/sip"
)

var ours = sip.URI{Scheme: "sip", User: "me", Host: "10.0.0.5", Port: 5060}

func ok(contact, expires string) *sip.Message {
	response := &sip.Message{Status: sip.StatusOK}
	response.Add("m", contact)
	response.Add("Expires", expires)
	return response
}

func TestGrantedExpiry(t *testing.T) {
	for _, test := range []struct {
		contact, expires string
		want             int
	}{
		{`<sip:me@10.0.0.6>;expires=5, "A, B" <sip:me@10.0.0.5>;q=1;EXPIRES=90`, "300", 90},
		{`sip:me@10.0.0.5:5060;transport=udp;expires="90"`, "", 90},
		{`<sip:me@10.0.0.5>`, "300", 300},
		{`<sip:other@10.0.0.5>;expires=5`, "", 600},
		{`<sip:me@203.0.113.7>;expires=120`, "", 120},
		{`<sip:me@198.51.100.9>;expires=3`, "600", 3},
		{`<sip:me@198.51.100.9>;expires=900`, "60", 900},
		{`<sip:me@198.51.100.9>;expires=0, <sip:me@198.51.100.9:7>;expires=40, <sip:me@10.9.9.9>;expires=90`, "600", 40},
		{`<sip:me@10.0.0.6>;expires=5, <sip:me@10.0.0.5>`, "300", 300},
		{`<sip:me@10.0.0.5;x=old>;expires=0, <sip:me@10.0.0.5>;expires=30`, "300", 30},
		{`<sip:me@10.0.0.5>;expires=0`, "300", 0},
		{`<sip:f00d@sbc.example>;expires=30`, "600", 30},
		{`<sip:me@10.0.0.5>;expires=-1`, "soon", 600},
		{``, "99999999999999999999999", 1<<31 - 1},
	} {
		if got := grantedExpiry(ok(test.contact, test.expires), ours, 600); got != test.want {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}

func TestSeenAddress(t *testing.T) {
	for _, test := range []struct {
		own       string
		transport sip.Transport
		params    sip.Params
		want      string
	}{
		{"10.0.0.5", sip.UDP, ";rport=5060;received=10.0.0.5", ""},
		{"10.0.0.5", sip.UDP, ";rport", ""},
		{"10.0.0.5", sip.UDP, ";rport=7", "10.0.0.5:7"},
		{"10.0.0.5", sip.UDP, ";rport;received=203.0.113.7", "203.0.113.7:5060"},
		{"10.0.0.5", sip.UDP, ";rport=7;received=0.0.0.0", ""},
		{"10.0.0.5", sip.TCP, ";rport=7;received=10.0.0.5", ""},
		{"10.0.0.5", sip.TCP, ";alias;rport=7;received=10.0.0.5", "10.0.0.5:7"},
		{"10.0.0.5", sip.TLS, ";rport=7;received=203.0.113.7", "203.0.113.7:7"},
		{"203.0.113.7", sip.UDP, ";rport=7;received=172.16.0.1", ""},
		{"fd00::5", sip.UDP, ";rport=7;received=[2001:db8::1]", "[2001:db8::1]:7"},
	} {
		want, _ := netip.ParseAddrPort(test.want)
		own := sip.URI{Scheme: "sip", Host: test.own, Port: 5060}
		if got := seenAddress(sip.ViaHop{Params: test.params}, own, test.transport, netip.AddrPort{}); got != want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func FuzzResponse(f *testing.F) {
	f.Add("<sip:me@10.0.0.5>;expires=9", "60", ";rport=1;received=::1")
	f.Fuzz(func(t *testing.T, contact, expires, via string) {
		if granted := grantedExpiry(ok(contact, expires), ours, 600); granted < 0 || granted >= 1<<31 {
			t.Fatal(granted)
		}
		if seen := seenAddress(sip.ViaHop{Params: sip.Params(via)}, ours, sip.UDP, netip.AddrPort{}); seen.IsValid() {
			if _, err := sip.ParseURI("sip:" + seen.String()); err != nil {
				t.Fatal(seen, err)
			}
		}
	})
}
