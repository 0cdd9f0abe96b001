package proxy_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
)

func TestChallengedReinviteAndBye(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		pbx.do(2, sip.INVITE)
		w.carrier.reply(w.carrier.challenge(w.carrier.expect("3 INVITE")), 200)
		w.pbx.expect("200 to 2 INVITE")
		w.equal(fmt.Sprint(pass(pbx, carrier, 3, "INFO")), "5")
		pbx.do(2, sip.ACK)
		pbx.do(1, sip.ACK)
		w.carrier.expect("4 ACK", "2 ACK")
		w.equal(fmt.Sprint(pass(carrier, pbx, 77, sip.INVITE)), "77")

		pbx.do(4, sip.BYE)
		w.carrier.reply(w.carrier.challenge(w.carrier.expect("6 BYE")), 200)
		w.pbx.expect("200 to 4 BYE")
		w.wantCalls(0)
		w.contains(w.log.String(), "reason=caller_hung_up")
	})
}

func TestCancelledReinviteLeavesTheCallUp(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, _ := w.callOut()
		reinvite := pbx.do(2, sip.INVITE)
		sent := w.carrier.challenge(w.carrier.expect("3 INVITE"))
		w.carrier.reply(sent, 100)
		w.pbx.send(sibling(reinvite, sip.CANCEL))
		w.carrier.reply(w.carrier.expect("4 CANCEL"), 200)
		w.carrier.reply(sent, 487)
		w.pbx.expect("200 to 2 CANCEL", "487 to 2 INVITE")
		w.pbx.send(w.pbx.send(sibling(reinvite, sip.ACK)))
		w.carrier.expect("4 ACK")
		w.wantCalls(1)
	})
}

func TestReferKeepsItsIdPastTheBye(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		pbx.do(2, sip.REFER, "Refer-To: <sip:9@x>")
		w.carrier.reply(w.carrier.challenge(w.carrier.expect("3 REFER")), 202)
		w.pbx.expect("202 to 2 REFER")
		pbx.do(3, sip.SUBSCRIBE, "Event: refer;id=2")
		subscribe := w.carrier.expect("5 SUBSCRIBE")
		w.equal(subscribe.Header("Event"), "refer;id=4")
		w.carrier.reply(subscribe, 200)
		w.pbx.expect("200 to 3 SUBSCRIBE")
		notify := func(number uint32) {
			carrier.do(number, sip.NOTIFY, "o: refer;id=4")
			got := w.pbx.expect("NOTIFY")
			w.equal(got.Header("Event"), "refer;id=2")
			w.pbx.reply(got, 200)
			w.carrier.take()
		}
		notify(1)
		pass(pbx, carrier, 4, sip.BYE)
		w.wantCalls(0)
		notify(2)
		w.wantCalls(0)
	})
}

func TestNotifyMayOvertakeTheAnswerToSubscribe(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		subscribe := w.pbx.send(w.pbx.request(sip.SUBSCRIBE, "Event: message-summary"))
		sent := w.carrier.challenge(w.carrier.expect("1 SUBSCRIBE"))
		carrier := w.carrier.asCallee(sent)
		carrier.do(1, sip.NOTIFY, "Contact: <sip:198.51.100.1>")
		notify := w.pbx.expect("1 NOTIFY")
		w.pbx.reply(notify, 200)
		w.equal(w.carrier.expect("200 to 1 NOTIFY").Get(sip.RecordRoute), "")
		w.carrier.reply(sent, 200)
		w.pbx.expect("200 to 1 SUBSCRIBE")
		pbx := w.pbx.asCallee(notify)
		pbx.local = subscribe.Get(sip.From)
		number := pass(pbx, carrier, 2, sip.SUBSCRIBE)
		if number <= 2 {
			t.Errorf("CSeq %d follows 2", number)
		}
	})
}

func TestInboundCall(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callIn()
		w.wantCalls(1)
		w.equal(fmt.Sprint(pass(pbx, carrier, 500, sip.INVITE)), "500")
		pbx.do(501, sip.BYE)
		w.carrier.reply(w.carrier.challenge(w.carrier.expect("501 BYE")), 200)
		w.pbx.expect("200 to 501 BYE")
		w.contains(w.log.String(), "reason=callee_hung_up")
	})
}

// Whatever the PBX's numbers do, and however often the edge forgets, the carrier's only rise.
func TestCSeqNeverGoesBackwards(t *testing.T) {
	for seed := range uint64(40) {
		simulate(t, oneGateway, func(w *world) {
			random := rand.New(rand.NewPCG(seed, 0))
			pbx, carrier := w.callOut()
			number, highest, contiguous := uint32(1), uint32(2), true
			if seed%2 == 1 {
				pass(pbx, carrier, 2, sip.BYE)
				pbx, carrier = w.callIn()
				number, highest, contiguous = random.Uint32N(1<<31-100), 0, false
			}
			for step := range uint32(30) {
				event := random.IntN(8)
				switch event {
				case 0:
					w.restart()
					contiguous = false
				case 1: // the PBX was recovered
					number, contiguous = random.Uint32N(1<<31-100), false
				case 2:
					time.Sleep(time.Duration(random.IntN(20)) * time.Hour)
					contiguous = false
				case 3:
					pass(carrier, pbx, 10+step, sip.INVITE)
				default:
					number++
					got := pass(pbx, carrier, number, []string{sip.INVITE, sip.UPDATE, "INFO"}[random.IntN(3)])
					if got <= highest || got >= 1<<31 || contiguous && got != highest+1 {
						t.Fatalf("seed %d: CSeq %d follows %d", seed, got, highest)
					}
					highest, contiguous = got, true
					w.wantCalls(1)
				}
			}
			pass(carrier, pbx, 99, sip.BYE)
			w.wantCalls(0)
		})
	}
}

func TestForkThatNobodyTakesDoesNotKeepTheCall(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		invite := w.carrier.expect("1 INVITE")
		w.carrier.reply(invite, 200)
		pbx := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE"))
		w.carrier.send(w.carrier.response(invite, 200, "fork"))
		w.pbx.expect("200 to 1 INVITE")
		pass(pbx, w.carrier.asCallee(invite), 2, sip.BYE)
		w.wantCalls(0)
	})
}

func TestAnswerWithoutAckFreesItsSlot(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		w.carrier.reply(w.carrier.expect("1 INVITE"), 200)
		time.Sleep(64 * time.Second)
		w.wantCalls(0)
		w.contains(w.log.String(), "reason=no_ack")
	})
}

func TestLaterRequestsFollowTheCarriersRouteSet(t *testing.T) {
	for _, c := range []struct{ recordRoute, wantURI, wantRoute string }{
		{"<sip:198.51.100.2;lr>", "sip:198.51.100.1:5060", "<sip:198.51.100.2;lr>"},
		{"<sip:198.51.100.2>", "sip:198.51.100.2", "<sip:198.51.100.1:5060>"}, // a strict router
	} {
		simulate(t, twoGateways, func(w *world) {
			w.pbx.send(w.pbx.request(sip.INVITE))
			answer := w.carrier.response(w.carrier.expect("1 INVITE"), 200, "callee")
			answer.Push(sip.RecordRoute, c.recordRoute)
			w.carrier.send(answer)
			w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE")).do(2, sip.BYE)
			bye := w.backup.expect("2 BYE")
			w.equal(bye.URI+" "+bye.Get(sip.Route), c.wantURI+" "+c.wantRoute)
		})
	}
}
