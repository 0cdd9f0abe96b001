package proxy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig/sipsocket"
)

func TestRequestIsFittedToTheTrunkAndOtherwiseUnchanged(t *testing.T) {
	simulate(t, oneGateway+"asserted_identity = true\n", func(w *world) {
		odd := "x-odd :  \"a, b\" <sip:x@y;z>;q=\"1;2\"\r\nr: <sip:a@b?Replaces=1%3Bx>;p\r\nk:timer\r\n"
		invite := w.pbx.request(sip.INVITE, "Route: <sip:203.0.113.66;lr>")
		invite.Body = "v=0\r\n" + strings.Repeat("a=x\r\n", 2000)
		w.pbx.sendText(strings.Replace(invite.String(), "Content-Length", odd+"Content-Length", 1))
		got := w.carrier.expect("1 INVITE")
		w.contains(got.String(), odd)
		w.equal(got.Body, invite.Body)
		w.equal(got.URI, "sip:15550100@acme.example")
		w.equal(got.Get(sip.From), `"Acme Ltd" <sip:acct@acme.example>;tag=`+invite.Tag(sip.From))
		w.equal(got.Get(sip.To), "<sip:15550100@acme.example>")
		w.equal(got.Header("P-Asserted-Identity"), `"Desk" <sip:201@acme.example>`)
		w.equal(got.Get(sip.MaxForwards)+got.Get(sip.Route), "69")

		w.carrier.reply(got, 486, "X-Why: busy")
		busy := w.pbx.expect("486 to 1 INVITE")
		w.equal(busy.Get(sip.From)+busy.Get(sip.To), invite.Get(sip.From)+invite.Get(sip.To)+";tag=callee")
		w.equal(strings.Join(busy.Values("Via"), ",")+busy.Header("X-Why"), invite.Get(sip.Via)+"busy")
		w.contains(w.log.String(), "call_id="+invite.Get(sip.CallID)+" direction=outbound trunk=acme from=201 to=15550100 status=486 reason=rejected")
	})
}

func TestEveryMethodPassesAndIsAuthenticated(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		for _, method := range []string{"MESSAGE", "PUBLISH", "NOTIFY", "SUBSCRIBE", "REFER", "INFO", "REGISTER", "FROBNICATE"} {
			w.pbx.send(w.pbx.request(method))
			w.carrier.reply(w.carrier.challenge(w.carrier.expect(method)), 200)
			w.pbx.expect("200 to 1 " + method)
		}
		w.pbx.send(w.pbx.request(sip.OPTIONS))
		w.pbx.expect("200 to 1 OPTIONS")
		w.wantCalls(0)
	})
}

func TestRegisterOfThePBXKeepsRising(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		register := w.pbx.send(w.pbx.request(sip.REGISTER))
		first := w.carrier.challenge(w.carrier.expect(sip.REGISTER))
		w.carrier.reply(first, 200)
		register.Set(sip.Via, w.pbx.via())
		register.SetCSeq(2, sip.REGISTER)
		w.pbx.send(register)
		before, _ := first.CSeq()
		if after, _ := w.carrier.expect(sip.REGISTER).CSeq(); after <= before {
			t.Errorf("CSeq %d follows %d", after, before)
		}
	})
}

func TestBothKindsOfChallengeInOneCall(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		second := w.carrier.challenge(w.carrier.expect("1 INVITE"))
		w.carrier.reply(second, 401, "WWW-Authenticate: "+offer("acme.example"))
		third := w.carrier.expect("2 ACK", "3 INVITE")
		w.contains(third.Header("Proxy-Authorization"), "nc=00000002")
		w.contains(third.Header("Authorization"), "nc=00000001")
		w.carrier.reply(third, 200)
		w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE")).do(1, sip.ACK)
		w.equal(w.carrier.expect("3 ACK").Header("Authorization"), third.Header("Authorization"))
	})
}

func TestWrongPasswordStopsAndThePBXGetsTheReason(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		last := w.carrier.challenge(w.carrier.challenge(w.carrier.expect("1 INVITE")))
		w.carrier.reply(last, 407, "Proxy-Authenticate: "+offer("other.realm"))
		w.carrier.expect("3 ACK")
		failure := w.pbx.expect("503 to 1 INVITE")
		w.contains(failure.Header("Reason"), "the credentials were rejected")
		w.equal(failure.Header("Proxy-Authenticate"), "")
		w.contains(w.log.String(), "reason=auth_failed")
		w.wantCalls(0)
	})
}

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

func TestRetransmissions(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		invite := w.pbx.send(w.pbx.request(sip.INVITE))
		w.pbx.send(invite)
		sent := w.carrier.expect("1 INVITE")
		w.carrier.reply(sent, 180)
		w.pbx.send(invite)
		w.pbx.expect("180 to 1 INVITE", "180 to 1 INVITE")
		w.carrier.send(w.carrier.reply(sent, 486))
		w.carrier.expect("1 ACK", "1 ACK")
		time.Sleep(1500 * time.Millisecond)
		busy := w.pbx.expect("486 to 1 INVITE", "486 to 1 INVITE", "486 to 1 INVITE")
		ack := sibling(invite, sip.ACK)
		ack.Set(sip.To, busy.Get(sip.To))
		w.pbx.send(w.pbx.send(ack))
		w.pbx.send(invite)
		time.Sleep(time.Minute)
		w.pbx.expect()
		w.carrier.expect()

		message := w.pbx.send(w.pbx.request("MESSAGE"))
		time.Sleep(time.Second)
		w.carrier.reply(w.carrier.expect("MESSAGE", "MESSAGE"), 202)
		w.pbx.send(message)
		w.pbx.expect("202 to 1 MESSAGE", "202 to 1 MESSAGE")
		w.carrier.expect()
	})
}

func TestSilenceEndsIn408(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		time.Sleep(32 * time.Second)
		w.equal(fmt.Sprint(len(w.carrier.take())), "7")
		w.pbx.expect("408 to 1 INVITE")
		w.wantCalls(0)
	})
}

func TestTimerC(t *testing.T) {
	simulate(t, twoGateways, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		invite := w.carrier.expect("1 INVITE")
		for range 2 {
			w.carrier.reply(invite, 180)
			time.Sleep(3 * time.Minute)
			w.pbx.expect("180 to 1 INVITE")
		}
		time.Sleep(time.Second)
		w.carrier.expect("1 CANCEL")
		w.pbx.expect("408 to 1 INVITE")
		w.backup.expect()
		w.contains(w.log.String(), "reason=no_answer")
	})
}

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

func TestResponsesFollowRport(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		request := w.pbx.request("MESSAGE")
		request.Set(sip.Via, "SIP/2.0/UDP 10.9.9.9:7777;rport;received=203.0.113.66;branch=z9hG4bK1")
		w.pbx.send(request)
		w.carrier.reply(w.carrier.expect("MESSAGE"), 200)
		w.equal(w.pbx.expect("200 to 1 MESSAGE").Get(sip.Via), "SIP/2.0/UDP 10.9.9.9:7777;branch=z9hG4bK1;rport=5060;received=192.0.2.20")
	})
}

func TestCallThatComesBackInIsNoLoopUntilItGoesOutAgain(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		bounce := func(p *peer, m *sip.Message) {
			m.Push(sip.Via, p.via())
			p.send(m)
		}
		w.pbx.send(w.pbx.request(sip.INVITE))
		bounce(w.carrier, w.carrier.expect("1 INVITE"))
		bounce(w.pbx, w.pbx.expect("1 INVITE"))
		w.pbx.expect("482 to 1 INVITE")

		tired := w.pbx.request(sip.INVITE)
		tired.Set(sip.MaxForwards, "0")
		w.pbx.send(tired)
		w.pbx.expect("483 to 1 INVITE")
	})
}
