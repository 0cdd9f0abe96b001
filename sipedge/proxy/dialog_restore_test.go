package proxy_test

import (
	"fmt"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
)

func TestCallMovesToAnotherNodeAndBack(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		first, firstParts, stopFirst := w.proxy, w.parts, w.stop
		w.stateDir = w.t.TempDir()
		w.start()
		there := pass(pbx, carrier, 2, sip.INVITE)
		w.stop()
		time.Sleep(time.Second)
		w.proxy, w.parts, w.stop = first, firstParts, stopFirst // it still remembers the call as it was
		back := pass(pbx, carrier, 3, sip.BYE)
		if back <= there {
			t.Errorf("CSeq %d follows %d", back, there)
		}
	})
}

func TestRestartBetweenAnswerAndAck(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		invite := w.carrier.challenge(w.carrier.expect("1 INVITE"))
		w.carrier.reply(invite, 180)
		w.pbx.take()
		w.restart()
		w.carrier.reply(invite, 200)
		pbx := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE"))
		w.restart()
		pbx.do(1, sip.ACK)
		w.carrier.expect("2 ACK")

		pbx.do(2, sip.INVITE)
		reinvite := w.carrier.challenge(w.carrier.expect("INVITE"))
		answer := w.carrier.reply(reinvite, 200)
		first := w.pbx.expect("200 to 2 INVITE")
		w.restart()
		pbx.do(2, sip.ACK)
		w.carrier.expect()
		w.carrier.send(answer)
		w.equal(w.pbx.expect("200 to 2 INVITE").String(), first.String())
		pbx.do(2, sip.ACK)
		number, _ := reinvite.CSeq()
		w.carrier.expect(fmt.Sprint(number, " ACK"))
		w.wantCalls(1)
	})
}

func TestSilentCallStillCountsAfterARestart(t *testing.T) {
	simulate(t, oneGateway+"max_calls = 1\n", func(w *world) {
		pbx, carrier := w.callOut()
		w.restart()
		w.pbx.send(w.pbx.request(sip.INVITE))
		w.contains(w.pbx.expect("503 to 1 INVITE").Reason, "max_calls")
		time.Sleep(time.Hour)
		w.pbx.take()
		pass(carrier, pbx, 1, sip.BYE)
		w.wantCalls(0)
		w.restart()
		w.wantCalls(0)
	})
}

func TestDialogsExpireAndStillRoute(t *testing.T) {
	for _, c := range []struct {
		headers []string
		life    time.Duration
	}{{nil, 12 * time.Hour}, {[]string{"x: 90;refresher=uac"}, 122 * time.Second}} {
		simulate(t, oneGateway, func(w *world) {
			pbx, carrier := w.callOut(c.headers...)
			time.Sleep(c.life - time.Second)
			w.wantCalls(1)
			time.Sleep(time.Second)
			w.wantIdle()
			w.contains(w.log.String(), "reason=expired")
			pass(pbx, carrier, 2, sip.BYE)
		})
	}
}
