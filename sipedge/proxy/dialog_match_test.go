package proxy_test

import (
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
)

func TestForgeriesGetNowhere(t *testing.T) {
	forgeries := map[string]func(e *end, other end){
		"To tag":                 func(e *end, _ end) { e.remote += "x" },
		"To tag without a Route": func(e *end, _ end) { e.remote, e.routes = e.remote+"x", nil },
		"From tag":               func(e *end, _ end) { e.local += "x" },
		"Call-ID":                func(e *end, _ end) { e.callID += "x" },
		"token, with a To tag": func(e *end, _ end) {
			e.remote, e.routes = e.remote+"x", []string{strings.Replace(e.routes[0], "pm=2", "pm=2aaaaaaaa", 1)}
		},
		"the other side's role": func(e *end, other end) { other.peer = e.peer; *e = other },
	}
	for name, forge := range forgeries {
		t.Run(name, func(t *testing.T) {
			simulate(t, oneGateway, func(w *world) {
				pbx, carrier := w.callOut()
				for _, ends := range [][2]end{{pbx, carrier}, {carrier, pbx}} {
					forger, victim := ends[0], ends[1]
					forge(&forger, victim)
					forger.do(5, sip.INVITE)
					forger.do(5, sip.ACK)
					got := forger.take()
					if len(got) != 1 || got[0].Status != 403 && got[0].Status != 481 {
						t.Errorf("the forger got %v", got)
					}
					victim.expect()
				}
				w.wantCalls(1)
			})
		})
	}
}

func TestGoodTokenCannotSteerARequest(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		for _, ends := range [][2]end{{pbx, carrier}, {carrier, pbx}} {
			from := ends[0]
			from.target, from.routes = "sip:900@203.0.113.66", append(from.routes, "<sip:203.0.113.66;lr>")
			pass(from, ends[1], 2, "INFO")
		}
		w.unknown.expect()
	})
}

func TestContactOutsideTheTrunkGetsNoCredentials(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		invite := w.carrier.request(sip.INVITE)
		invite.Set(sip.Contact, "<sip:203.0.113.66>")
		w.carrier.send(invite)
		got := w.pbx.expect("1 INVITE")
		w.pbx.reply(got, 200)
		w.pbx.asCallee(got).do(1, sip.BYE)
		w.unknown.reply(w.unknown.expect("1 BYE"), 407, "Proxy-Authenticate: "+offer("acme.example"))
		w.unknown.expect()
		w.pbx.expect("503 to 1 BYE")
	})
}

func TestCallCannotBeRevivedAfterItsBye(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		pass(pbx, carrier, 2, sip.BYE)
		pbx.do(3, sip.INVITE)
		w.pbx.expect("481 to 3 INVITE")
	})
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

var routeDamage = map[string]func(route string) string{
	"lower case": strings.ToLower,
	"upper case": strings.ToUpper,
	"cut short":  func(route string) string { return route[:64] + ">" },
	"no token":   func(string) string { return "<sip:192.0.2.10:5070;lr>" },
}

func TestRememberedCallIsServedWhateverBecameOfItsRoute(t *testing.T) {
	for name, damage := range routeDamage {
		t.Run(name, func(t *testing.T) {
			simulate(t, "[edge]\ntoken_version = 1\n"+oneGateway, func(w *world) {
				pbx, carrier := w.callOut()
				carrier.routes = []string{damage(carrier.routes[0]), "<sip:192.0.2.20;lr>"}
				stranger := carrier
				stranger.peer = w.unknown
				stranger.do(1, sip.BYE)
				w.unknown.expect("403 to 1 BYE")
				w.pbx.expect()

				carrier.do(1, "INFO")
				info := w.pbx.expect("1 INFO")
				w.equal(strings.Join(info.Values("Route"), ","), "<sip:192.0.2.20;lr>")
				w.pbx.reply(info, 200)
				w.carrier.take()
				pass(carrier, pbx, 2, sip.BYE)
				w.wantCalls(0)
			})
		})
	}
}

func TestDamagedRecordRouteIsReplacedInTheAnswer(t *testing.T) {
	for name, damage := range routeDamage {
		t.Run(name, func(t *testing.T) {
			simulate(t, oneGateway, func(w *world) {
				w.pbx.send(w.pbx.request(sip.INVITE))
				invite := w.carrier.expect("1 INVITE")
				invite.Set(sip.RecordRoute, damage(invite.Get(sip.RecordRoute)))
				w.carrier.send(w.carrier.reply(invite, 200))
				pbx := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE", "200 to 1 INVITE"))
				pbx.do(1, sip.ACK)
				w.equal(w.carrier.expect("1 ACK").Get(sip.Route), "")
			})
		})
	}
}

func TestRouteInAnotherCaseOutlivesARestart(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		carrier.routes[0] = strings.ToUpper(carrier.routes[0])
		w.restart()
		pass(carrier, pbx, 1, sip.BYE)
	})
}

func TestDamagedTokenProvesNothingOfAForgottenCall(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		_, carrier := w.callOut()
		carrier.routes[0] = routeDamage["cut short"](carrier.routes[0])
		w.restart()
		carrier.do(1, sip.BYE)
		w.carrier.expect("403 to 1 BYE")
		w.pbx.expect()
	})
}

func TestCallerWithoutATagCanBeHungUpOn(t *testing.T) {
	for _, restart := range []bool{false, true} {
		simulate(t, oneGateway, func(w *world) {
			request := w.carrier.request(sip.INVITE)
			request.Set(sip.From, "<sip:201@pbx.test>")
			w.carrier.send(request)
			invite := w.pbx.expect("1 INVITE")
			w.pbx.reply(invite, 200)
			carrier := w.carrier.asCaller(w.carrier.expect("200 to 1 INVITE"))
			carrier.do(1, sip.ACK)
			w.pbx.expect("1 ACK")
			if restart {
				w.restart()
			}

			pass(w.pbx.asCallee(invite), carrier, 1, sip.INVITE)
			pass(w.pbx.asCallee(invite), carrier, 2, sip.BYE)
			w.wantCalls(0)
		})
	}
}

func TestCallSealedInVersion1GoesOn(t *testing.T) {
	simulate(t, "[edge]\ntoken_version = 1\n"+oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		w.contains(pbx.routes[0], ";pm=1")
		w.contains(carrier.routes[0], ";pm=1")
		w.config = oneGateway
		w.restart()

		pass(pbx, carrier, 2, sip.INVITE)
		w.wantCalls(1)
		pass(carrier, pbx, 1, sip.BYE)
		w.wantCalls(0)
	})
}
