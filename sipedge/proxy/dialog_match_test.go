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
		"token":                  func(e *end, _ end) { e.routes = []string{strings.Replace(e.routes[0], "pm=1", "pm=1AAAA", 1)} },
		"Route":                  func(e *end, _ end) { e.routes = []string{"<sip:192.0.2.10:5070;lr>", "<sip:203.0.113.66;lr>"} },
		"the other side's token": func(e *end, other end) { e.routes = other.routes },
		"the other side's role":  func(e *end, other end) { other.peer = e.peer; *e = other },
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
