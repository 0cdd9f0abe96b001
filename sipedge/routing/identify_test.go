package routing

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
)

func (s Source) String() string {
	switch {
	case s.PBX != nil:
		return s.PBX.Name
	case s.Trunk != nil:
		return s.Trunk.Name
	}
	return "stranger"
}

func TestIdentify(t *testing.T) {
	r := newRouter(t, `
pbx = [
  {name = "alone", address = "sip:10.0.0.1:5080", allow = ["10.0.0.0/24"]},
  {name = "second", address = "sip:10.0.0.1:5082"},
  {name = "sharing", address = "sip:10.0.0.2:5080"},
  {name = "stream", address = "sip:10.0.0.2:5082;transport=tcp"},
  {name = "allowed", address = "sip:10.0.0.4:5080"},
  {name = "beside-off", address = "sip:10.0.0.5:5080"},
]
trunk = [
  {name = "off", domain = "10.0.0.5", disabled = true},
  {name = "sbc", domain = "10.0.0.2"},
  {name = "inside", domain = "10.0.0.3", allow = ["10.0.0.4", "10.0.0.0/8", "10.0.0.128/25"]},
  {name = "six", domain = "[fd00::1]", register_proxy = "sip:172.16.0.1"},
]`)
	for _, test := range []struct{ from, via, want string }{
		{"udp:10.0.0.1:7", "", "alone"},
		{"udp:[::ffff:10.0.0.1]:5082", "", "second"},
		{"udp:10.0.0.77:7", "", "alone"},
		{"udp:10.0.0.200:7", "", "inside"},
		{"udp:10.0.0.3:7", "", "inside"},
		{"udp:10.0.0.2:5080", "", "sharing"},
		{"udp:10.0.0.2:5060", "5080", "sbc"},
		{"udp:10.0.0.2:7", "5080", "stranger"},
		{"udp:10.0.0.2:7", "5082", "stranger"},
		{"tcp:10.0.0.2:7", "5082", "stream"},
		{"tcp:10.0.0.2:7", "5080", "stranger"},
		{"udp:10.0.0.4:5080", "", "allowed"},
		{"udp:10.0.0.4:7", "", "inside"},
		{"udp:10.0.0.5:5060", "", "off"},
		{"udp:[fd00::1%lo]:7", "", "six"},
		{"udp:172.16.0.1:7", "", "six"},
		{"udp:172.16.0.2:5080", "5080", "stranger"},
	} {
		request := invite("1@edge", "1@edge")
		request.Push(sip.Via, "SIP/2.0/TCP 10.0.0.1:"+test.via)
		if got := r.Identify(endpoint(test.from), request); got.String() != test.want {
			t.Errorf("%+v: got %s", test, got)
		}
	}
	if r.Knows(endpoint("udp:172.16.0.2:1").Addr.Addr()) || !r.Knows(endpoint("udp:10.9.9.9:1").Addr.Addr()) {
		t.Error("Knows disagrees with allow")
	}
	if six := r.Trunk("six"); r.Admits(six, endpoint("udp:10.0.0.3:5060")) || !r.Admits(six, endpoint("tcp:[fd00::1]:9")) {
		t.Error("Admits disagrees with the gateways")
	}
}

func TestTrunksThatShareAGateway(t *testing.T) {
	r := newRouter(t, `
trunk = [
  {name = "first", domain = "10.0.0.1"},
  {name = "a", domain = "a.example", gateways = ["sip:10.0.0.1"], username = "100"},
  {name = "b", domain = "b.example", gateways = ["sip:10.0.0.1"], username = "100"},
  {name = "row", domain = "10.0.0.1", username = "200", contact_user = "uuid"},
  {name = "did", domain = "10.0.0.1", numbers = ["+15550100"]},
  {name = "elsewhere", domain = "10.0.0.2", username = "300"},
]`)
	for _, test := range []struct{ target, to, want string }{
		{"100@edge", "100@a.example", "a"},
		{"100@edge", "555@B.example", "b"},
		{"uuid@edge", "100@a.example", "row"},
		{"555@edge", "200@edge", "row"},
		{"%2B15550100@edge", "555@edge", "did"},
		{"555@edge", "555@edge", "first"},
		{"555@edge", "555@b.example", "b"},
		{"300@edge", "300@10.0.0.2", "first"},
	} {
		if got := r.Identify(endpoint("udp:10.0.0.1:5060"), invite(test.target, test.to)); got.String() != test.want {
			t.Errorf("%+v: got %s", test, got)
		}
	}
}

func TestNeverAnOpenRelay(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		host, port := rapid.IntRange(1, 3), rapid.IntRange(5060, 5062)
		socket := func(label string) string {
			return fmt.Sprintf("10.0.0.%d:%d", host.Draw(rt, label), port.Draw(rt, label))
		}
		transport := rapid.SampledFrom([]string{"udp", "tcp"})
		pbx, gateway, from := socket("pbx"), socket("gateway"), endpoint(transport.Draw(rt, "over")+":"+socket("from"))
		// Loaded apart, so that both can have one socket: a file cannot say that, but DNS can.
		r := newRouter(t, "")
		r.Configure(load(t, fmt.Sprintf("pbx = [{address = 'sip:%s'}]", pbx)),
			load(t, fmt.Sprintf("trunk = [{name = 'a', domain = '%s', disabled = %v}]", gateway, rapid.Bool().Draw(rt, "off"))).Trunks)
		request := invite("1@"+pbx, "1@"+pbx)
		request.Push(sip.Via, "SIP/2.0/UDP "+pbx)

		source, ofPBX, ofGateway := r.Identify(from, request), endpoint("udp:"+pbx).Addr, endpoint("udp:"+gateway).Addr
		isPBX := from.Addr != ofGateway && (from.Addr == ofPBX || from.Addr.Addr() == ofPBX.Addr() && ofPBX.Addr() != ofGateway.Addr())
		if isPBX != (source.PBX != nil) || source.Trunk != nil && from.Addr.Addr() != ofGateway.Addr() {
			rt.Fatalf("taken for %s", source)
		}
	})
}

func TestAddressThatLeftDNS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRouter(t, "pbx = [{name = 'pbx', address = 'sip:p.test'}]\ntrunk = [{name = 'carrier', domain = 'c.test'}]")
		publish := func(pbx, carrier string) {
			r.names[resolve.NameOf(uri("p.test"))].update([]sip.Endpoint{endpoint(pbx)})
			r.names[resolve.NameOf(uri("c.test"))].update([]sip.Endpoint{endpoint(carrier)})
			r.republish()
		}
		expect := func(from, want string) {
			t.Helper()
			if got := r.Identify(endpoint(from), invite("1@edge", "1@edge")); got.String() != want {
				t.Errorf("%s is %s, want %s", from, got, want)
			}
		}
		publish("udp:10.0.0.1:5060", "udp:10.0.1.1:5060")
		publish("udp:10.0.0.2:5060", "udp:10.0.1.2:5060")
		expect("udp:10.0.0.2:5060", "pbx")
		expect("udp:10.0.0.1:5060", "stranger")
		expect("udp:10.0.1.1:5060", "carrier")
		time.Sleep(formerGrace + time.Second)
		publish("udp:10.0.0.2:5060", "udp:10.0.1.2:5060")
		expect("udp:10.0.1.1:5060", "stranger")
	})
}
