package trunk

import (
	"fmt"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
)

// carrierDialplan wants a second try at 422, and sends 302 on to 200.
const carrierDialplan = `
<extension name="first try"><condition field="destination_number" expression="^422$"/>
	<condition field="${sip_h_X-Again}" expression="^$"><action application="respond" data="422"/></condition></extension>
<extension name="moved"><condition field="destination_number" expression="^302$">
	<action application="redirect" data="sip:200@${sip_req_host}:${sip_req_port}"/></condition></extension>
<extension name="rings"><condition field="destination_number" expression="^180$">
	<action application="ring_ready"/><action application="sleep" data="60000"/></condition></extension>
<extension name="answers"><condition><action application="answer"/><action application="park"/></condition></extension>`

func TestFreeSWITCHAsTheCarrier(t *testing.T) {
	freeswitch.Binary(t)
	t.Parallel()
	carrier := freeswitch.Start(t, freeswitch.Options{
		Host: carrierHost, Users: map[string][]string{"carrier.test": {"acct"}}, Dialplan: carrierDialplan,
	})
	pbx := freeswitch.Start(t, freeswitch.Options{Host: pbxHost})
	byHand := listenUDP(t, outsideHost)

	edge := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	daemon := rig.StartDaemon(t, fmt.Sprintf(`[edge]
listen = ["udp:%s"]
[[pbx]]
address = "sip:%s"
allow = [%q]
[[trunk]]
name = "acme"
domain = %q
username = "acct"
password = %q
from_user = "acct"
from_domain = "carrier.test"
`, edge, pbx.External(), outsideHost, carrier.Internal(), freeswitch.Password))

	restart := func() { daemon.Restart(t) } // it outlives the subtest
	waitChannels := func(t *testing.T, count int) {
		t.Helper()
		for _, fs := range []*freeswitch.Server{pbx, carrier} {
			rig.Eventually(t, fmt.Sprint(count, " channels are up"), func() bool {
				return sessions(t, fs) == count
			})
		}
	}

	t.Run("the PBX tries again after 422", func(t *testing.T) {
		invite := newRequest(sip.INVITE, "UDP", byHand.addr())
		invite.URI = "sip:422@" + edge
		invite.SetCSeq(10, sip.INVITE)
		invite.Add("Content-Type", "application/sdp")
		invite.Body = "v=0\r\no=- 1 1 IN IP4 127.0.0.4\r\ns=-\r\nc=IN IP4 127.0.0.4\r\nt=0 0\r\nm=audio 9 RTP/AVP 0\r\n"
		byHand.send(edge, invite)
		byHand.await("422")

		invite.Set(sip.Via, byHand.Via())
		invite.SetCSeq(11, sip.INVITE)
		invite.Add("X-Again", "yes")
		byHand.send(edge, invite)
		answer := byHand.await("200")
		byHand.send(edge, inDialog(answer, 11, sip.ACK, byHand.addr()))
		byHand.send(edge, inDialog(answer, 12, sip.BYE, byHand.addr()))
		daemon.WaitFor(t, "to=422 status=200 reason=caller_hung_up")
		waitChannels(t, 0)
	})

	t.Run("a redirect", func(t *testing.T) {
		pbx.API(t, "originate sofia/external/302@"+edge+" &park()")
		waitChannels(t, 1)
		carrier.API(t, "hupall")
		daemon.WaitFor(t, "to=302 status=200 reason=callee_hung_up")
		waitChannels(t, 0)
	})

	for ends, want := range map[*freeswitch.Server]string{pbx: "status=487 reason=cancelled", carrier: "status=486 reason=rejected"} {
		t.Run("rings across a restart, "+want, func(t *testing.T) {
			pbx.API(t, "bgapi originate sofia/external/180@"+edge+" &park()")
			rig.Eventually(t, "it rings", func() bool {
				status, _ := daemon.Command(t, "calls")
				return strings.Contains(status, "ringing")
			})
			restart()

			ends.API(t, "hupall USER_BUSY")
			daemon.WaitFor(t, want)
			waitChannels(t, 0)
		})
	}
}

func sessions(t *testing.T, fs *freeswitch.Server) (count int) {
	_, err := fmt.Sscan(fs.API(t, "show channels count"), &count)
	rig.Must(t, err)
	return count
}
