package proxy_test

import (
	"fmt"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig/sipsocket"
)

func TestCancelFollowsTheInviteLastSent(t *testing.T) {
	simulate(t, twoGateways, func(w *world) {
		invite := w.pbx.send(w.pbx.request(sip.INVITE))
		sent := w.carrier.challenge(w.carrier.expect("1 INVITE"))
		w.pbx.send(sipsocket.WithHeaders(sibling(invite, sip.CANCEL), []string{"Reason: Q.850;cause=16"}))
		w.pbx.expect("200 to 1 CANCEL")
		w.carrier.expect() // not before a provisional response
		w.carrier.reply(sent, 100)
		cancel := w.carrier.expect("2 CANCEL")
		w.equal(cancel.URI+cancel.Get(sip.Via)+cancel.Get(sip.From), sent.URI+sent.Get(sip.Via)+sent.Get(sip.From))
		w.equal(cancel.Header("Reason"), "Q.850;cause=16")
		w.carrier.reply(cancel, 200)
		w.carrier.reply(sent, 487)
		w.carrier.expect("2 ACK")
		w.pbx.expect("487 to 1 INVITE")
		w.wantCalls(0)
		w.contains(w.log.String(), "reason=cancelled")
	})
}

func TestCancelRacesAChallenge(t *testing.T) {
	simulate(t, twoGateways, func(w *world) {
		w.pbx.send(sibling(w.pbx.send(w.pbx.request(sip.INVITE)), sip.CANCEL))
		w.carrier.reply(w.carrier.expect("1 INVITE"), 407, "Proxy-Authenticate: "+offer("r"))
		w.carrier.expect("1 ACK")
		w.backup.expect()
		w.pbx.expect("200 to 1 CANCEL", "487 to 1 INVITE")
	})
}

func TestCancelRacesTheAnswer(t *testing.T) {
	for name, delay := range map[string]time.Duration{"at once": 0, "after the edge gave up": 4100 * time.Millisecond} {
		t.Run(name, func(t *testing.T) {
			simulate(t, oneGateway, func(w *world) {
				invite := w.pbx.send(w.pbx.request(sip.INVITE))
				sent := w.carrier.challenge(w.carrier.expect("1 INVITE"))
				w.carrier.reply(sent, 100)
				w.pbx.send(sibling(invite, sip.CANCEL))
				w.carrier.reply(w.carrier.expect("2 CANCEL"), 200)
				time.Sleep(delay)
				w.pbx.take()
				w.carrier.reply(sent, 200)
				pbx := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE"))
				pbx.do(1, sip.ACK)
				w.carrier.expect("2 ACK")
				w.wantCalls(1)
				pass(pbx, w.carrier.asCallee(sent), 2, sip.BYE)
				w.wantCalls(0)
			})
		})
	}
}

func TestRepeatedAndForked2xx(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		invite := w.carrier.challenge(w.carrier.expect("1 INVITE"))
		answer := w.carrier.reply(invite, 200)
		first := w.pbx.expect("200 to 1 INVITE")
		w.carrier.send(answer)
		w.equal(w.pbx.expect("200 to 1 INVITE").String(), first.String())
		kept := w.pbx.asCaller(first)
		kept.do(1, sip.ACK)

		w.carrier.send(w.carrier.response(invite, 200, "fork"))
		fork := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE"))
		fork.do(1, sip.ACK)
		fork.do(2, sip.BYE)
		bye := w.carrier.expect("2 ACK", "2 ACK", "BYE")
		w.equal(bye.Tag(sip.To), "fork")
		w.carrier.reply(bye, 200)
		w.pbx.expect("200 to 2 BYE")
		w.wantCalls(1)
		w.equal(fmt.Sprint(pass(kept, w.carrier.asCallee(invite), 2, sip.BYE)), "3")
		w.wantCalls(0)

		w.carrier.send(answer) // a late copy does not bring the call back
		w.wantCalls(0)
	})
}

func TestEarlyDialogsKeepTheirOwnNumbers(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		invite := w.carrier.challenge(w.carrier.expect("1 INVITE"))
		for _, tag := range []string{"other", "callee"} {
			w.carrier.send(w.carrier.response(invite, 183, tag, "Require: 100rel", "RSeq: 7"))
			early := w.pbx.asCaller(w.pbx.expect("183 to 1 INVITE"))
			early.do(2, sip.PRACK, "RAck: 7 1 INVITE")
			prack := w.carrier.challenge(w.carrier.expect("3 PRACK"))
			w.equal(prack.Header("RAck"), "7 2 INVITE")
			w.carrier.reply(prack, 200)
			w.pbx.expect("200 to 2 PRACK")
		}
		w.carrier.reply(invite, 200)
		pbx := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE"))
		pbx.do(1, sip.ACK)
		w.carrier.expect("2 ACK")
		w.equal(fmt.Sprint(pass(pbx, w.carrier.asCallee(invite), 3, sip.UPDATE)), "5")
	})
}
