package routing

import (
	"fmt"
	"testing"

	"pbxmate/sipedge"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

func TestEachAttemptHasItsOwnCredentialsFromAndCSeq(t *testing.T) {
	a, b := newPeer(t, carrierHost, demands("alice", "one", answers(sip.StatusServiceUnavailable))), newPeer(t, otherHost, answers(sip.StatusOK))
	s := newSite(t, `
[[trunk]]
name = "a"
domain = "a.test"
gateways = ["%s"]
username = "alice"
password = "one"
from_user = "alice"
[[trunk]]
name = "b"
domain = "b.test"
gateways = ["%s"]
username = "bob"
password = "two"
[[route]]
prefix = "00"
strip = 2
prepend = "+"
trunks = ["a", "b"]`, a, b)
	expect(t, "the PBX's CSeq", s.dial("0044", 200).Get(sip.CSeq), "1 INVITE")
	first, second := a.await(sip.INVITE, 2), b.await(sip.INVITE, 1)
	expect(t, "A's caller", first.Address(sip.From).URI.String(), "sip:alice@a.test")
	expect(t, "A's CSeq", first.Get(sip.CSeq), "2 INVITE")
	expect(t, "B's number", second.URI, "sip:+44@b.test")
	expect(t, "B's caller", second.Address(sip.From).URI.String(), "sip:1001@b.test")
	expect(t, "credentials at B", second.Header("Proxy-Authorization"), "")
	expect(t, "B's CSeq", second.Get(sip.CSeq), "1 INVITE")
	expect(t, "B's ACK", b.await(sip.ACK, 1).Get(sip.CSeq), "1 ACK")

	b.play(demands("bob", "two", answers(sip.StatusOK)))
	s.dial("0044", 200)
	s.dial("44", 404)
}

func TestWhatCausesFailover(t *testing.T) {
	first, second := newPeer(t, carrierHost, silent), newPeer(t, carrierHost, answers(sip.StatusOK))
	s := newSite(t, `
[[trunk]]
name = "usual"
domain = "a.test"
gateways = ["%[1]s", "%[2]s"]
timeout = "1s"
[[trunk]]
name = "own-codes"
domain = "a.test"
gateways = ["%[1]s", "%[2]s"]
failover_codes = [403]
[[trunk]]
name = "closed"
domain = "a.test"
gateways = ["sip:127.0.0.1:%[3]d;transport=tcp", "%[2]s"]
timeout = "32s"
[[route]]
trunks = ["usual"]
[[route]]
prefix = "2"
trunks = ["own-codes"]
[[route]]
prefix = "3"
trunks = ["closed"]`, first, second, rig.FreePort(t))
	s.dial("1", 200)
	first.expectCalls(1)
	s.dial("3", 200)
	for number, codes := range map[string]map[int]int{
		"1": {408: 200, 500: 200, 502: 200, 503: 200, 504: 200, 403: 403, 404: 404, 422: 422, 480: 480, 486: 486, 600: 600, 603: 603},
		"2": {403: 200, 500: 500, 486: 486},
	} {
		for code, want := range codes {
			first.play(answers(code))
			s.dial(number, want)
		}
	}
	second.expectCalls(8)
}

func TestAllAtOnceCancelsTheLosers(t *testing.T) {
	ringing, busy, winner := newPeer(t, carrierHost, answers(sip.StatusRinging)), newPeer(t, carrierHost, answers(sip.StatusBusyHere)), newPeer(t, otherHost, demands("u", "p", answers(sip.StatusOK)))
	s := newSite(t, `
[[trunk]]
name = "a"
domain = "a.test"
gateways = ["%s", "%s"]
strategy = "parallel"
[[trunk]]
name = "b"
domain = "b.test"
gateways = ["%s"]
username = "u"
password = "p"
[[route]]
trunks = ["a", "b"]
strategy = "parallel"`, ringing, busy, winner)
	s.dial("1", 200)
	expect(t, "the loser's CANCEL", ringing.await(sip.CANCEL, 1).Get(sip.CSeq), "1 CANCEL")
	ringing.await(sip.ACK, 1)
	busy.await(sip.ACK, 1)
	expect(t, "the ACK of the answer", winner.await(sip.ACK, 2).Get(sip.CSeq), "2 ACK")
	s.until("the losers' slot is free", func(a sipedge.TrunkStatus) bool { return a.Calls == 0 })
}

func TestWeightsShareCalls(t *testing.T) {
	light, heavy := newPeer(t, carrierHost, answers(sip.StatusBusyHere)), newPeer(t, carrierHost, answers(sip.StatusBusyHere))
	s := newSite(t, "[[trunk]]\nname = 'a'\ndomain = 'a.test'\nstrategy = 'weight'\ngateway = [{address = '%s'}, {address = '%s', weight = 5}]", light, heavy)
	for len(light.requests(sip.INVITE)) == 0 || len(heavy.requests(sip.INVITE)) < len(light.requests(sip.INVITE))+10 {
		s.dial("1", 486)
		if t.Failed() || len(s.pbx.find(func(m *sip.Message) bool { return m.Status == sip.StatusBusyHere })) > 200 {
			t.Fatalf("%d and %d calls", len(light.requests(sip.INVITE)), len(heavy.requests(sip.INVITE)))
		}
	}
}

func TestRetryAfterRestsAGateway(t *testing.T) {
	first, second := newPeer(t, carrierHost, answers(sip.StatusServiceUnavailable, "Retry-After: 300")), newPeer(t, carrierHost, answers(sip.StatusOK))
	s := newSite(t, "[[trunk]]\nname = 'a'\ndomain = 'a.test'\ngateways = ['%s', '%s']", first, second)
	s.dial("1", 200)
	s.dial("1", 200)
	first.expectCalls(1)
	s.until("it rests", func(a sipedge.TrunkStatus) bool { return a.Gateways[0].State == routing.BackingOff })

	second.play(answers(sip.StatusServiceUnavailable, "Retry-After: 1"))
	s.dial("1", 503)
	second.play(answers(sip.StatusOK))
	s.until("the short rest ends", func(a sipedge.TrunkStatus) bool { return a.Gateways[1].State == routing.Up })
	s.dial("1", 200)
}

func TestProbesMarkAGatewayDownAndUp(t *testing.T) {
	first, second := newPeer(t, carrierHost, silent), newPeer(t, carrierHost, answers(sip.StatusOK))
	s := newSite(t, "[[trunk]]\nname = 'a'\ndomain = 'a.test'\ngateways = ['%s', '%s']\nprobe_interval = '100ms'\nprobe_failures = 2\ntimeout = '1s'", first, second)
	s.until("it is down", func(a sipedge.TrunkStatus) bool { return a.Gateways[0].State == routing.Down })
	s.dial("1", 200)
	first.expectCalls(0)
	first.play(answers(sip.StatusOK))
	s.until("it is up", func(a sipedge.TrunkStatus) bool { return a.Gateways[0].State == routing.Up })
	s.dial("1", 200)
	first.expectCalls(1)
}

func TestInboundNumbersFailOverBetweenPBXs(t *testing.T) {
	carrier, spare := newPeer(t, carrierHost, silent), newPeer(t, pbxHost, answers(sip.StatusOK))
	s := newSite(t, `
[[pbx]]
name = "spare"
address = "%s"
[[trunk]]
name = "a"
domain = "a.test"
gateways = ["%s"]
[[inbound]]
prefix = "+44"
strip = 3
pbxs = ["spare"]`, spare, carrier)
	expect(t, "a mapped number", carrier.call(s.edge, "+4420").Status, 200)
	expect(t, "its URI", spare.await(sip.INVITE, 1).URI, fmt.Sprint("sip:20@", spare.Addr))
	s.pbx.expectCalls(0)
	for i, test := range []struct {
		main script
		want int
	}{{answers(sip.StatusOK), 200}, {answers(sip.StatusBusyHere), 486}, {answers(sip.StatusServiceUnavailable), 200}, {silent, 200}} {
		s.pbx.play(test.main)
		expect(t, fmt.Sprint("call ", i), carrier.call(s.edge, "555").Status, test.want)
	}
	spare.expectCalls(3)
}
