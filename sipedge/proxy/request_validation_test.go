package proxy_test

import (
	"fmt"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
)

func TestStrangersGetNowhere(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		for _, method := range []string{sip.INVITE, sip.OPTIONS, sip.REGISTER, "MESSAGE"} {
			w.unknown.send(w.unknown.request(method))
			w.unknown.expect("403 to 1 " + method)
		}
		for _, stolen := range []end{pbx, carrier} {
			stolen.peer = w.unknown
			stolen.do(9, sip.BYE)
			w.unknown.expect("403 to 9 BYE")
			stolen.routes = nil
			stolen.do(9, sip.BYE)
			w.unknown.expect("403 to 9 BYE")
		}
		w.pbx.expect()
		w.carrier.expect()

		invite := w.pbx.send(w.pbx.request(sip.INVITE))
		w.carrier.reply(w.carrier.expect("1 INVITE"), 100)
		cancel := sibling(invite, sip.CANCEL)
		w.unknown.send(cancel)
		w.unknown.expect("481 to 1 CANCEL")
		w.carrier.expect()
		w.equal(fmt.Sprint(w.proxy.Refused.Counts()), "map[unknown_source:8]")
	})
}

func TestCarrierReachesOnlyThePBX(t *testing.T) {
	simulate(t, twoGateways, func(w *world) {
		invite := w.carrier.request(sip.INVITE, "Route: <sip:198.51.100.2;lr>")
		invite.URI = "sip:900123@198.51.100.2"
		w.carrier.send(invite)
		got := w.pbx.expect("1 INVITE")
		w.equal(got.URI+got.Get(sip.Route), "sip:900123@192.0.2.20:5060")
		w.backup.expect()
	})
}

func TestPBXMustAuthenticate(t *testing.T) {
	config := strings.Replace(oneGateway, pbxTable, pbxTable+"username = \"fs\"\npassword = \"right\"\n", 1)
	simulate(t, config, func(w *world) {
		answer := func(credentials digest.Credentials) *sip.Message {
			invite := w.pbx.send(w.pbx.request(sip.INVITE))
			w.must(new(digest.Exchange).Answer(invite, w.pbx.expect("407 to 1 INVITE"), credentials, new(digest.NonceCounts)))
			invite.SetCSeq(2, sip.INVITE)
			return w.pbx.send(invite)
		}
		answer(digest.Credentials{Username: "fs", Password: "wrong"})
		w.pbx.expect("403 to 2 INVITE")
		w.carrier.expect()

		good := answer(digest.Credentials{Username: "fs", Password: "right"})
		w.equal(w.carrier.expect("2 INVITE").Header("Proxy-Authorization"), "")
		good.Set(sip.Via, w.pbx.via()) // played again
		w.pbx.send(good)
		w.pbx.expect("407 to 2 INVITE")
		w.carrier.expect()
	})
}

func TestMalformedInputIsRefusedOrDroppedAndCounted(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		var replies []string
		w.pbx.handle = func(m *sip.Message) { replies = append(replies, m.Summary()) }
		good := w.pbx.request(sip.INVITE).String()
		for _, edit := range [][2]string{
			{"Content-Length: 0", "Content-Length: 9"}, {"1 INVITE", "1 BYE"}, {"SIP/2.0\r", "SIP/7.0\r"},
			{"Via:", "Vie:"}, {good, "\x01\x02"}, {good, "\r\n\r\n"},
		} {
			w.pbx.sendText(strings.Replace(good, edit[0], edit[1], 1))
		}
		w.pbx.send(w.pbx.request(sip.INVITE, "Proxy-Require: magic"))
		w.equal(strings.Join(replies, ", "), "400 Bad Request (bad Content-Length), 400 Bad Request (bad CSeq), 505 Version Not Supported, 420 Bad Extension")
		w.equal(fmt.Sprint(w.parts.Layer.Dropped.Counts()), "map[malformed:4 not_sip:1]")
		w.carrier.expect()
	})
}

func TestCallsGoOnPastTheTransactionLimit(t *testing.T) {
	simulate(t, "[edge]\nmax_transactions = 3\n"+oneGateway, func(w *world) {
		pbx, carrier := w.callOut()
		for range 4 {
			w.pbx.send(w.pbx.request(sip.INVITE))
		}
		w.pbx.expect("503 to 1 INVITE")
		w.carrier.expect("INVITE", "INVITE", "INVITE")
		pass(pbx, carrier, 2, sip.INVITE)
		pass(carrier, pbx, 1, sip.BYE)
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
