package proxy_test

import (
	"fmt"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
)

func TestEachGatewayHasItsOwnCSeq(t *testing.T) {
	simulate(t, twoGateways, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		w.carrier.reply(w.carrier.challenge(w.carrier.expect("1 INVITE")), 503)
		w.carrier.expect("2 ACK")
		invite := w.backup.expect("1 INVITE")
		w.equal(invite.Header("Proxy-Authorization"), "")
		w.backup.reply(invite, 200)
		pbx := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE"))
		pbx.do(1, sip.ACK)
		w.backup.expect("1 ACK")
		pbx.do(2, sip.BYE)
		w.backup.expect("2 BYE")
	})
}

func TestAnswersAboutTheCalleeDoNotFailOver(t *testing.T) {
	simulate(t, twoGateways, func(w *world) {
		for _, status := range []int{422, 486, 603} {
			w.pbx.send(w.pbx.request(sip.INVITE))
			w.carrier.reply(w.carrier.expect("1 INVITE"), status)
			w.carrier.expect("1 ACK")
			w.pbx.expect(fmt.Sprint(status, " to 1 INVITE"))
			w.backup.expect()
		}
	})
}

func TestGatewayThatWakesUpLateIsCancelled(t *testing.T) {
	simulate(t, twoGateways+`timeout = "2s"`, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		time.Sleep(2 * time.Second)
		late := w.carrier.expect("1 INVITE", "1 INVITE", "1 INVITE")
		w.backup.reply(w.backup.expect("1 INVITE"), 180)
		w.pbx.expect("180 to 1 INVITE")
		w.carrier.reply(late, 180)
		w.carrier.expect("1 CANCEL")
		w.pbx.expect()
	})
}
