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
		if number := pass(pbx, carrier, 2, sip.SUBSCRIBE); number <= 2 {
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
				switch random.IntN(8) {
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

func TestCallMovesToAnotherNodeAndBack(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		first, stopFirst := w.proxy, w.stop
		w.stateDir = w.t.TempDir()
		w.start()
		there := pass(pbx, carrier, 2, sip.INVITE)
		w.stop()
		time.Sleep(time.Second)
		w.proxy, w.stop = first, stopFirst // it still remembers the call as it was
		if back := pass(pbx, carrier, 3, sip.BYE); back <= there {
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

func TestPeersThatIgnoreRecordRoute(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		invite := w.carrier.challenge(w.carrier.expect("1 INVITE"))
		invite.Pop(sip.RecordRoute)
		w.carrier.send(w.carrier.reply(invite, 200))
		pbx := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE", "200 to 1 INVITE"))
		pbx.routes = nil
		pbx.do(1, sip.ACK)
		w.carrier.expect("2 ACK")
		pass(w.carrier.asCallee(invite), pbx, 1, sip.BYE)
		w.wantCalls(0)
	})
}
