package nat

import (
	"log/slog"
	"net/netip"
	"testing"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/sip/transport"
)

type settings struct{ routing.Settings }

func (s *settings) Validate(c conf.Checker) { s.Settings.Validate(c, false) }

const config = `
[[pbx]]
address = "sip:10.0.0.20"
[[trunk]]
name = "acme"
domain = "198.51.100.1"
allow = ["198.51.100.2"]
username = "acct"
password = "s3cret"
register = true
[[trunk]]
name = "other"
domain = "192.0.2.1"
`

func flowTo(host string, over sip.Transport) transport.Flow {
	return transport.Flow{
		Local:  netip.MustParseAddrPort("10.0.0.10:5070"),
		Remote: sip.Endpoint{Transport: over, Addr: netip.MustParseAddrPort(host + ":5060")},
	}
}

func TestLearnedAddressIsForItsCarrierAlone(t *testing.T) {
	var s settings
	if err := conf.Decode("test.toml", []byte(config), &s); err != nil {
		t.Fatal(err)
	}
	router := routing.New(resolve.New(resolve.Settings{}), slog.New(slog.DiscardHandler))
	router.Configure(&s.Settings, s.Trunks)
	table, registrar := New(router), flowTo("198.51.100.1", sip.UDP)

	want := func(flow transport.Flow, address string) {
		t.Helper()
		if got, known := table.Learned(flow); known != (address != "") || known && got.String() != address {
			t.Errorf("toward %s it is %s, %v; want %q", flow.Remote, got, known, address)
		}
	}

	table.Learn(s.Trunks[0], registrar, netip.MustParseAddrPort("203.0.113.7:40000"))
	want(registrar, "203.0.113.7:40000")
	want(flowTo("198.51.100.2", sip.UDP), "203.0.113.7:40000")
	want(flowTo("198.51.100.1", sip.TCP), "203.0.113.7:5070")
	want(flowTo("192.0.2.1", sip.UDP), "")
	want(flowTo("10.0.0.20", sip.UDP), "")

	table.Learn(s.Trunks[0], registrar, netip.AddrPort{})
	want(registrar, "")

	table.Learn(s.Trunks[0], registrar, netip.MustParseAddrPort("203.0.113.8:40001"))
	want(registrar, "203.0.113.8:40001")
	router.Configure(&s.Settings, s.Trunks[1:])
	want(registrar, "")
}
