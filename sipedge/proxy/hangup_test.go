package proxy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/sip"
)

func (w *world) hangUpAll(want int) {
	w.t.Helper()
	ended := w.proxy.HangUp(func(*proxy.CallRecord) bool { return true }, "a test")
	w.equal(fmt.Sprint(len(ended)), fmt.Sprint(want))
}

// expectBye checks that a BYE is in the dialog as this end knows it.
func (e end) expectBye() *sip.Message {
	e.w.t.Helper()
	bye := e.expect(sip.BYE)
	e.w.equal(bye.Get(sip.CallID)+" "+bye.Get(sip.From)+" "+bye.Get(sip.To), e.callID+" "+e.remote+" "+e.local)
	return bye
}

func (e end) acceptBye() (cseq uint32) {
	e.w.t.Helper()
	bye := e.expectBye()
	e.reply(bye, 200)
	cseq, _ = bye.CSeq()
	return cseq
}

func TestHangupSendsEachSideItsBye(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		pass(pbx, carrier, 2, "INFO")
		pass(carrier, pbx, 70, "INFO")

		w.hangUpAll(1)
		w.wantCalls(0)
		w.equal(fmt.Sprint(pbx.acceptBye()), "71")
		bye := carrier.expectBye()
		w.equal(bye.URI+" "+bye.Get(sip.CSeq), "sip:198.51.100.1:5060 4 BYE")
		carrier.reply(carrier.challenge(bye), 200)
		w.contains(w.log.String(), "reason=operator_hung_up")

		pbx.do(3, sip.INVITE)
		pbx.expect("481 to 3 INVITE")
		w.hangUpAll(0)
	})
}

func TestHangupFollowsRouteSetsAndNewTargets(t *testing.T) {
	for _, restart := range []bool{false, true} {
		simulate(t, oneGateway+"max_duration = \"1h\"\n", func(w *world) {
			w.carrier.send(w.carrier.request(sip.INVITE,
				"Record-Route: <sip:near.acme.example;lr>", "Record-Route: <sip:far.acme.example;lr>"))
			invite := w.pbx.expect("1 INVITE")
			answer := w.pbx.response(invite, 200, "callee")
			answer.Push(sip.RecordRoute, "<sip:near.pbx.test;lr>")
			answer.Push(sip.RecordRoute, "<sip:far.pbx.test;lr>")
			w.pbx.send(answer)
			carrier, pbx := w.carrier.asCaller(w.carrier.expect("200 to 1 INVITE")), w.pbx.asCallee(invite)
			carrier.routes = carrier.routes[2:]
			carrier.do(1, sip.ACK)
			pbx.expect("1 ACK")

			carrier.do(9, sip.UPDATE, `Contact: "A <b>" <sip:moved@198.51.100.1>;expires=9`)
			pbx.reply(pbx.expect("9 UPDATE"), 200)
			carrier.expect("200 to 9 UPDATE")
			if restart {
				w.restart()
			}

			w.hangUpAll(1)
			toCarrier, toPBX := carrier.expectBye(), pbx.expectBye()
			w.equal(fmt.Sprint(toCarrier.URI, toCarrier.Values("Route")),
				"sip:moved@198.51.100.1[<sip:near.acme.example;lr> <sip:far.acme.example;lr>]")
			w.equal(fmt.Sprint(toPBX.URI, toPBX.Values("Route"), toPBX.Get(sip.CSeq)),
				"sip:192.0.2.20:5060[<sip:near.pbx.test;lr> <sip:far.pbx.test;lr>]10 BYE")
			carrier.reply(toCarrier, 200)
			pbx.reply(toPBX, 200)
		})
	}
}

func TestHangupCancelsARingingCall(t *testing.T) {
	for _, restart := range []bool{false, true} {
		simulate(t, twoGateways, func(w *world) {
			w.pbx.send(w.pbx.request(sip.INVITE))
			invite := w.carrier.expect("1 INVITE")
			w.carrier.reply(invite, 180)
			w.pbx.expect("180 to 1 INVITE")
			if restart {
				w.restart()
			}

			w.hangUpAll(1)
			w.carrier.reply(w.carrier.expect("1 CANCEL"), 200)
			w.carrier.reply(invite, 503)
			w.pbx.expect("487 to 1 INVITE")
			w.backup.expect()
			w.contains(w.log.String(), "status=487 reason=operator_hung_up")
		})
	}
}

func TestAnAnswerThatCrossesTheHangupIsEndedAfterItsACK(t *testing.T) {
	for _, acknowledged := range []bool{true, false} {
		simulate(t, oneGateway, func(w *world) {
			w.pbx.send(w.pbx.request(sip.INVITE))
			invite := w.carrier.expect("1 INVITE")
			w.carrier.reply(invite, 180)
			w.hangUpAll(1)
			w.carrier.reply(w.carrier.expect("1 CANCEL"), 200)
			w.carrier.reply(invite, 200)
			pbx := w.pbx.asCaller(w.pbx.expect("180 to 1 INVITE", "200 to 1 INVITE"))
			w.carrier.expect()

			want := []string{"2 BYE"}
			if acknowledged {
				pbx.do(1, sip.ACK)
				want = []string{"1 ACK", "2 BYE"}
			} else {
				time.Sleep(2 * time.Second)
			}
			w.carrier.reply(w.carrier.expect(want...), 200)
			pbx.acceptBye()
			w.wantCalls(0)
		})
	}
}

func TestAByeWhoseCSeqIsTooLowIsSentAgain(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callIn()
		w.hangUpAll(1)
		carrier.acceptBye()
		pbx.reply(pbx.expect("2 BYE"), 500)

		again := pbx.expectBye()
		w.contains(again.Get(sip.CSeq), "21474836")
		pbx.reply(again, 500)
		pbx.expect()
		w.contains(w.log.String(), "the edge's BYE failed")
	})
}

const durationRoutes = `max_duration = "1h"
[[route]]
prefix = "1555"
trunks = ["acme"]
max_duration = "10m"
`

func TestMaxDurationOutlastsARestart(t *testing.T) {
	for name, restartAfter := range map[string]time.Duration{"never": 0, "early": time.Minute, "overdue": 10 * time.Minute} {
		t.Run(name, func(t *testing.T) {
			simulate(t, oneGateway+durationRoutes, func(w *world) {
				pbx, carrier := w.callOut()
				deadline := time.Now().Add(10 * time.Minute)
				if restartAfter != 0 {
					time.Sleep(time.Second)
					w.stop()
					time.Sleep(restartAfter)
					w.start()
				}
				if time.Now().Before(deadline) {
					time.Sleep(time.Until(deadline) - time.Millisecond)
					w.wantCalls(1)
					time.Sleep(time.Millisecond)
				}

				pbx.acceptBye()
				if cseq := carrier.acceptBye(); cseq <= 2 {
					t.Errorf("the carrier's BYE has CSeq %d", cseq)
				}
				w.contains(w.log.String(), "reason=max_duration")
			})
		})
	}
}

func TestMaxDurationOfACallThatRangThroughARestart(t *testing.T) {
	simulate(t, oneGateway+durationRoutes, func(w *world) {
		w.pbx.send(w.pbx.request(sip.INVITE))
		invite := w.carrier.expect("1 INVITE")
		w.restart()
		w.carrier.reply(invite, 200)
		pbx := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE"))
		pbx.do(1, sip.ACK)
		w.carrier.expect("1 ACK")

		time.Sleep(10 * time.Minute)
		pbx.acceptBye()
		w.carrier.asCallee(invite).acceptBye()
	})
}

func TestATrunksMaxDurationReachesACallThatOnlyItsTokenTellsOf(t *testing.T) {
	simulate(t, oneGateway+"max_duration = \"1h\"\n", func(w *world) {
		pbx, carrier := w.callOut()
		w.stateDir = t.TempDir()
		w.restart()
		pass(pbx, carrier, 2, sip.UPDATE)

		time.Sleep(time.Hour)
		pbx.acceptBye()
		carrier.acceptBye()
	})
}

func TestNoMaxDurationEndsAnEmergencyCall(t *testing.T) {
	config := oneGateway + strings.Replace(durationRoutes, `max_duration = "10m"`, "emergency = true", 1)
	simulate(t, config, func(w *world) {
		pbx, carrier := w.callOut()
		time.Sleep(2 * time.Hour)
		w.restart()
		pass(pbx, carrier, 2, sip.UPDATE)
		time.Sleep(2 * time.Hour)
		w.wantCalls(1)
		pass(pbx, carrier, 3, sip.BYE)
	})
}
