package proxy_test

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
)

const allowsBackup = oneGateway + "allow = [\"198.51.100.2\"]\n"

func (p *peer) redirect(request *sip.Message, contacts string) {
	response := p.response(request, 302, "moved")
	response.Set(sip.Contact, contacts)
	p.send(response)
}

func TestRedirectWithinTheTrunkIsFollowed(t *testing.T) {
	for _, rules := range [][]string{nil, {`on = "outbound", number = "0$rU"`}} {
		simulate(t, allowsBackup, func(w *world) {
			if rules != nil {
				w.rules(rules...)
			}
			w.pbx.dial("1")
			w.carrier.redirect(w.carrier.challenge(w.carrier.expect("1 INVITE")),
				"<sip:9@203.0.113.66>, <sip:8@198.51.100.1>;q=0.1, <sip:7@198.51.100.2?Subject=x>;q=0.5")
			invite := w.backup.expect("1 INVITE")
			w.equal(invite.URI+invite.Header("Proxy-Authorization"), "sip:7@198.51.100.2")
			w.equal(fmt.Sprint(len(invite.Values("Via")), len(invite.Values("Record-Route"))), "2 1")

			invite = w.backup.challenge(invite)
			w.backup.reply(invite, 200)
			pbx := w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE"))
			w.wantCalls(1)
			pass(pbx, w.backup.asCallee(invite), 2, sip.BYE)
			w.unknown.expect()
		})
	}
}

func TestRedirectsContactsAreTriedInTurn(t *testing.T) {
	simulate(t, allowsBackup, func(w *world) {
		w.pbx.dial("1")
		w.carrier.redirect(w.carrier.expect("1 INVITE"), "<sip:7@198.51.100.2>, <sip:8@acme.example>")
		w.backup.reply(w.backup.expect("1 INVITE"), 404)
		invite := w.carrier.expect("1 ACK", "2 INVITE")
		w.equal(invite.URI, "sip:8@acme.example")

		w.carrier.reply(invite, 603)
		w.pbx.expect("603 to 1 INVITE")
	})
}

func TestRedirectOutOfTheTrunkIsThePBXs(t *testing.T) {
	for _, contact := range []string{"<sip:9@203.0.113.66>", "<sip:9@192.0.2.20>", "<sip:9@192.0.2.10:5070>", "<tel:9>"} {
		simulate(t, oneGateway, func(w *world) {
			w.pbx.dial("1")
			w.carrier.redirect(w.carrier.challenge(w.carrier.expect("1 INVITE")), contact)
			w.equal(w.pbx.expect("302 to 1 INVITE").Get(sip.Contact), contact)
			w.unknown.expect()
		})
	}
}

func TestRedirectsAreBounded(t *testing.T) {
	for _, users := range []string{"123456", "11"} {
		simulate(t, oneGateway, func(w *world) {
			w.pbx.dial("1")
			for _, user := range users {
				got := w.carrier.take()
				w.carrier.redirect(got[len(got)-1], "<sip:"+string(user)+"@198.51.100.1>")
			}
			w.carrier.expect("ACK")
			w.pbx.expect("482 to 1 INVITE")
		})
	}
}

func TestRedirectNamesTheTrunksServerInOtherWays(t *testing.T) {
	for _, test := range []struct{ domain, contact, uri, server string }{
		{"acme.example", "sip:7@acme.example:5060", "", "198.51.100.1"},
		{"acme.example:5080", "sip:7@ACME.example:5080", "", "198.51.100.1"},
		{"10.1.1.1", "sip:7@10.1.1.1", "", "198.51.100.1"},
		{"acme.example", "sip:7@as.acme.example;maddr=198.51.100.2", "sip:7@as.acme.example", "198.51.100.2"},
		{"acme.example", "sip:7@acme.example;maddr=203.0.113.66", "sip:7@acme.example", "198.51.100.1"},
	} {
		t.Run(test.contact, func(t *testing.T) {
			simulate(t, strings.Replace(allowsBackup, "acme.example", test.domain, 1), func(w *world) {
				w.pbx.dial("1")
				invite := w.carrier.expect("1 INVITE")
				w.carrier.redirect(invite, "<"+test.contact+">")

				got := w.peers[netip.MustParseAddrPort(test.server+":5060")].take()
				if len(got) == 0 {
					t.Fatal("nothing reached", test.server)
				}
				w.equal(got[len(got)-1].URI, cmp.Or(test.uri, test.contact))
				w.unknown.expect()
			})
		})
	}
}
