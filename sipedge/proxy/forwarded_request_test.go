package proxy_test

import (
	"fmt"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
)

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
		after, _ := w.carrier.expect(sip.REGISTER).CSeq()
		if after <= before {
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

func TestResponsesFollowRport(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		request := w.pbx.request("MESSAGE")
		request.Set(sip.Via, "SIP/2.0/UDP 10.9.9.9:7777;rport;received=203.0.113.66;branch=z9hG4bK1")
		w.pbx.send(request)
		w.carrier.reply(w.carrier.expect("MESSAGE"), 200)
		w.equal(w.pbx.expect("200 to 1 MESSAGE").Get(sip.Via), "SIP/2.0/UDP 10.9.9.9:7777;branch=z9hG4bK1;rport=5060;received=192.0.2.20")
	})
}

func TestForbiddenAlgorithmIsReplacedUnlessTheCallRang(t *testing.T) {
	for _, rings := range []bool{false, true} {
		simulate(t, oneGateway, func(w *world) {
			w.pbx.send(w.pbx.request(sip.INVITE))
			md5 := "WWW-Authenticate: " + offer("r")
			w.carrier.reply(w.carrier.expect("1 INVITE"), 401, md5+", algorithm=SHA-256", md5)
			invite := w.carrier.expect("1 ACK", "2 INVITE")
			w.contains(invite.Header("Authorization"), "SHA-256")

			if rings {
				w.carrier.reply(invite, 183)
				w.pbx.expect("183 to 1 INVITE")
			} else {
				w.carrier.reply(invite, 403)
				invite = w.carrier.expect("2 ACK", "3 INVITE")
			}
			w.carrier.reply(invite, 403)
			w.carrier.expect(sip.ACK)
			w.pbx.expect("403 to 1 INVITE")
		})
	}
}
