package proxy_test

import (
	"testing"
	"time"

	"pbxmate/sipedge/sip"
)

func TestTalkEndsWithTheByeNotWithItsAnswer(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, _ := w.callOut()
		time.Sleep(5 * time.Second)
		pbx.do(2, sip.BYE)
		time.Sleep(time.Minute)
		w.wantCalls(0)
		w.contains(w.log.String(), "talk_time=5s")
	})
}

func TestAByeThatCrossesTheAnswerLeavesNoTalk(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		invite := w.carrier.expect("1 INVITE")
		w.carrier.reply(invite, 180)
		w.pbx.asCaller(w.pbx.expect("180 to 1 INVITE")).do(2, sip.BYE)
		bye := w.carrier.expect("2 BYE")
		time.Sleep(100 * time.Millisecond)
		w.carrier.reply(invite, 200)
		w.carrier.reply(bye, 200)
		w.wantCalls(0)
		w.contains(w.log.String(), "talk_time=0s")
	})
}
