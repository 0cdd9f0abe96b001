package routing

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

const twoTrunks = `
trunk_header = "X-Trunk"
[[trunk]]
name = "a"
domain = "a.test"
gateways = ["%s"]
max_calls = 1
[[trunk]]
name = "b"
domain = "b.test"
gateways = ["%s"]
contact_user = "uuid"
local_user = "2002"
local_domain = "tenant.test"
[[route]]
prefix = "0"
strip = 1
prepend = "+44"
trunks = ["a", "b"]`

func TestTrunkByHeaderAndByCaller(t *testing.T) {
	a, b := newPeer(t, carrierHost, answers(sip.StatusOK)), newPeer(t, carrierHost, answers(sip.StatusOK))
	s := newSite(t, twoTrunks, a, b)
	s.dial("020", 200, "x-trunk: b")
	expect(t, "the header in the INVITE", b.await(sip.INVITE, 1).Header("X-Trunk"), "")
	expect(t, "the header in the ACK", b.await(sip.ACK, 1).Header("X-Trunk"), "")
	s.dial("020", 404, "X-Trunk: c")
	s.dial("555", 200, "From: <sip:2002@tenant.test>;tag=1")
	b.expectCalls(2)

	s.pbx.play(answers(sip.StatusOK, "X-Trunk: b"))
	answer := b.call(s.edge, "uuid", "X-Trunk: a")
	expect(t, "the call to the contact", s.pbx.await(sip.INVITE, 1).URI, "sip:2002@tenant.test")
	expect(t, "the header in the PBX's answer", answer.Header("X-Trunk"), "")
	a.expectCalls(0)
}

func TestOnlyKnownSourcesCall(t *testing.T) {
	gateway := newPeer(t, pbxHost, answers(sip.StatusOK))
	s := newSite(t, "[[trunk]]\nname = 'a'\ndomain = 'a.test'\ngateways = ['%s']\nallow = ['127.0.0.8/30']", gateway)
	for host, want := range map[string]int{otherHost: 403, pbxHost: 403, "127.0.0.9": 200} {
		expect(t, "a call from another port of "+host, newPeer(t, host, silent).call(s.edge, "1").Status, want)
	}
	expect(t, "the gateway's call", gateway.call(s.edge, "1").Status, 200)
	s.pbx.expectCalls(2)
	gateway.expectCalls(0)
}

func TestRouteCommand(t *testing.T) {
	a, b := newPeer(t, carrierHost, answers(sip.StatusOK)), newPeer(t, carrierHost, answers(sip.StatusOK))
	s := newSite(t, twoTrunks, a, b)
	prints := func(args string, succeeds bool, wants ...string) {
		t.Helper()
		output, err := s.Command(t, strings.Fields("route "+args)...)
		expect(t, "success of "+args, err == nil, succeeds)
		for _, want := range wants {
			if !strings.Contains(strings.Join(strings.Fields(output), " "), want) {
				t.Errorf("route %s lacks %q:\n%s", args, want, output)
			}
		}
	}
	prints("020", true, `the route with prefix "0"`, fmt.Sprintf("1 a sip:+4420@a.test udp:%s - 2 b sip:+4420@b.test", a.Addr))
	prints("+5 --from 2002@tenant.test", true, "caller's own trunk", "1 b sip:+5@b.test")
	prints("5 --trunk a", true, "1 a sip:5@a.test")
	prints("uuid --inbound --trunk b", true, "1 main sip:2002@tenant.test")
	prints("5", false, "404 No Route")
	prints("5 --inbound", false, "name the trunk")
	prints("5 --pbx nobody", false, `no PBX named "nobody"`)
	a.expectCalls(0)

	s.dial("020", 200)
	prints("020", true, "1 b sip:+4420@b.test", "skip a", "max_calls (1)")
	output, err := s.Command(t, "route", "020", "--json")
	rig.Must(t, err)
	var explained routing.Explanation
	rig.Must(t, json.Unmarshal([]byte(output), &explained))
	s.dial("020", 200)
	expect(t, "the URI that was sent", b.await(sip.INVITE, 1).URI, explained.Steps[0].URI)
}
