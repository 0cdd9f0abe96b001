package trunk

import (
	"net/netip"
	"testing"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
)

func TestBadSignallingKeys(t *testing.T) {
	for keys, want := range map[string]string{
		`user_agent = "a\r\nVia: b"`:             "line break",
		`register_headers = { X-A = "a\nb" }`:    "line break",
		`register_headers = { "X-A:" = "a" }`:    "not a header's name",
		`register_headers = { m = "<sip:a>" }`:   "writes Contact itself",
		`register_headers = { expires = "1" }`:   "set expires",
		`register_headers = { User-Agent = "" }`: "set user_agent",
		`tcp_above = 70000`:                      "tcp_above",
		`tls_name = "sbc.example:5061"`:          "without a port",
		`tls_client_name = "a b"`:                "not a name",
	} {
		expectProblem(t, minimal+keys, want, new(Trunk))
	}
}

func TestOnlyAServerGivenByAddressMayShowIt(t *testing.T) {
	var made Trunk
	if err := conf.Decode("t.toml", []byte(minimal+`gateways = ["sips:192.0.2.1", "sips:sip.acme.example"]`), &made); err != nil {
		t.Fatal(err)
	}

	for address, name := range map[string]string{"192.0.2.1:5061": "", "192.0.2.2:5061": "sip.acme.example"} {
		got := made.Server(sip.Endpoint{Transport: sip.TLS, Addr: netip.MustParseAddrPort(address), Name: name})
		if got.Name != "sip.acme.example" || got.Options.AddressSuffices != (name == "") {
			t.Errorf("%s: %+v", address, got.Options)
		}

		sealed := got
		sealed.Options = sip.Options{}
		if made.Server(sealed) != got {
			t.Errorf("%s has other options after it was sealed", address)
		}
	}
}
