package routing

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"pbxmate/sipedge"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk/register"
	"pbxmate/test/rig"
)

func srv(p *peer, priority int) string {
	return fmt.Sprintf("srv-host=_sip._udp.carrier.test,p%d.test,%d,%[1]d\nhost-record=p%[1]d.test,%[3]s", priority, p.Addr.Port(), p.Addr.Addr())
}

const namedTrunk = `
dns_servers = ["127.0.0.1:%d"]
[[trunk]]
name = "a"
domain = "carrier.test"
username = "acct"
password = "pw"
timeout = "1s"
`

func registered(a sipedge.TrunkStatus) bool { return a.Registration.State == register.Registered }

func TestEveryTargetIsWalked(t *testing.T) {
	dead, full := newPeer(t, carrierHost, silent), newPeer(t, carrierHost, answers(sip.StatusServiceUnavailable))
	alive, port := newPeer(t, otherHost, demands("acct", "pw", answers(sip.StatusOK))), rig.FreePort(t)
	dns := rig.StartDNS(t, port, 300, srv(alive, 30), srv(dead, 10), srv(full, 20),
		"naptr-record=carrier.test,10,10,s,SIP+D2T,,_sip._tcp.carrier.test", "naptr-record=carrier.test,20,10,s,SIP+D2U,,_sip._udp.carrier.test",
		fmt.Sprint("srv-host=_sip._tcp.carrier.test,closed.test,", rig.FreePort(t)), "host-record=closed.test,127.0.0.1")
	s := newSite(t, namedTrunk+"register = true", port)
	status := s.until("it is registered", registered)
	expect(t, "the registrar", status.Registration.Server, "udp:"+alive.Addr.String())
	expect(t, "servers", len(status.Gateways[0].Servers), 4)
	expect(t, "the first server's transport", status.Gateways[0].Servers[0].Address[:3], "tcp")
	s.dial("1", 200)
	for _, passed := range []*peer{dead, full} {
		passed.await(sip.REGISTER, 1)
		passed.expectCalls(0) // the call follows the registration
	}

	s.Reload(t, s.head+fmt.Sprintf(namedTrunk, port))
	s.dial("1", 200)
	for _, passed := range []*peer{dead, full} {
		passed.expectCalls(1)
	}
	expect(t, "a call from an SRV target", alive.call(s.edge, "1").Status, 200)
	expect(t, "NAPTR queries within the TTL", strings.Count(dns.Output(), "query[NAPTR]"), 1)
	expect(t, "SRV queries within the TTL", strings.Count(dns.Output(), "query[SRV]"), 2)
}

func TestTheRetryGoesToTheServerThatChallenged(t *testing.T) {
	port := rig.FreePort(t)
	var peers []*peer
	var records []string
	for range 8 {
		p := newPeer(t, carrierHost, demands("acct", "pw", answers(sip.StatusOK)))
		peers, records = append(peers, p), append(records, srv(p, 10))
	}
	rig.StartDNS(t, port, 0, records...)
	s := newSite(t, namedTrunk+"register = true", port)
	s.until("it is registered", registered)
	for range 10 {
		s.dial("1", 200)
	}
	for _, p := range peers {
		for _, method := range []string{sip.REGISTER, sip.INVITE} {
			credentials := len(p.find(func(m *sip.Message) bool { return m.Method == method && m.Header("Proxy-Authorization") != "" }))
			expect(t, fmt.Sprint(method, " at ", p), len(p.requests(method)), 2*credentials)
		}
	}
}

func TestAChangeIsFollowedAndAnOutageSurvived(t *testing.T) {
	before, after, port := newPeer(t, carrierHost, answers(sip.StatusOK)), newPeer(t, otherHost, answers(sip.StatusOK)), rig.FreePort(t)
	dns := rig.StartDNS(t, port, 1, srv(before, 10))
	s := newSite(t, namedTrunk, port)
	s.dial("1", 200)
	expect(t, "a call from an address that is not named yet", after.call(s.edge, "1").Status, 403)

	dns.Kill()
	outage, err := net.ListenPacket("udp", fmt.Sprint("127.0.0.1:", port))
	rig.Must(t, err)
	_, _, err = outage.ReadFrom(make([]byte, 512)) // a query, so the answer has expired
	rig.Must(t, err)
	s.dial("1", 200)
	expect(t, "a call in during the outage", before.call(s.edge, "1").Status, 200)
	rig.Must(t, outage.Close())

	rig.StartDNS(t, port, 1, srv(after, 10))
	s.until("the change is seen", func(a sipedge.TrunkStatus) bool {
		servers := a.Gateways[0].Servers
		return len(servers) == 1 && servers[0].Address == "udp:"+after.Addr.String()
	})
	s.dial("1", 200)
	after.expectCalls(1)
	expect(t, "a call from the new address", after.call(s.edge, "1").Status, 200)
}

func TestAnAnswerTooLargeForUDP(t *testing.T) {
	gateway, port := newPeer(t, carrierHost, answers(sip.StatusOK)), rig.FreePort(t)
	var records []string
	for i := range 40 {
		records = append(records, fmt.Sprintf("srv-host=_sip._udp.carrier.test,a-server-with-a-long-name.test,%d,20", 1+i))
	}
	records = append(records, "host-record=a-server-with-a-long-name.test,127.0.0.5", srv(gateway, 10))
	rig.StartDNS(t, port, 300, records...)
	newSite(t, namedTrunk, port).until("all are known", func(a sipedge.TrunkStatus) bool { return len(a.Gateways[0].Servers) == 41 })
}

func TestANameThatDoesNotExist(t *testing.T) {
	spare, port := newPeer(t, carrierHost, answers(sip.StatusOK)), rig.FreePort(t)
	rig.StartDNS(t, port, 300)
	s := newSite(t, namedTrunk+"register = true\n[[trunk]]\nname = 'b'\ndomain = '%s'\n[[route]]\ntrunks = ['a', 'b']", port, spare.Addr)
	s.dial("1", 200)
	status := s.until("registration fails", func(a sipedge.TrunkStatus) bool { return a.Registration.State == register.Failed })
	expect(t, "the reason", status.Registration.Reason, "resolve carrier.test: DNS has no address for it")
}
