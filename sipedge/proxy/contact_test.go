package proxy_test

import (
	"net/netip"
	"strings"
	"testing"

	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// outside is how the carriers see the edge.
type outside struct {
	name    string
	learned netip.AddrPort
}

func isCarrier(flow transport.Flow) bool { return flow.Remote.Addr.Addr().As4()[0] == 198 }

func (o *outside) PublicName(flow transport.Flow) string {
	if !isCarrier(flow) {
		return ""
	}
	return o.name
}

func (o *outside) Learned(flow transport.Flow) (netip.AddrPort, bool) {
	return o.learned, isCarrier(flow) && o.learned.IsValid()
}

func (w *world) seenAs(public *outside) {
	w.replace = func(parts *proxy.Parts) { parts.Layer.Public = public }
	w.restart()
}

func withContact(m *sip.Message, uri string) *sip.Message {
	m.Set(sip.Contact, "<"+uri+">;+sip.instance=x")
	return m
}

func (w *world) wantPublic(m *sip.Message, public string) {
	w.t.Helper()
	w.contains(m.Get(sip.Contact), "<sip:gw@"+public+";")
	w.contains(m.Get(sip.Contact), ">;+sip.instance=x")
}

func TestPrivateContactIsReplacedAndRestored(t *testing.T) {
	for public, seen := range map[string]*outside{
		"203.0.113.7:40000": {learned: netip.MustParseAddrPort("203.0.113.7:40000")},
		"sbc.example:5070":  {name: "sbc.example"},
		"192.0.2.10:5070":   {},
	} {
		for _, private := range []string{"sip:gw@10.0.0.5:5080;transport=tcp;gw=a", "sip:gw@100.64.0.5", "sip:gw@[fd00::5]:5080"} {
			simulate(t, oneGateway, func(w *world) {
				w.seenAs(seen)
				w.pbx.send(withContact(w.pbx.request(sip.INVITE), private))
				invite := w.carrier.expect("1 INVITE")
				w.wantPublic(invite, public)
				w.contains(invite.Get(sip.RecordRoute), "<sip:"+public+";lr")
				w.contains(invite.Get(sip.Via), " "+public+";")
				w.carrier.reply(invite, 200)
				w.contains(w.pbx.expect("200 to 1 INVITE").Get(sip.RecordRoute), "192.0.2.10:5070")

				w.restart()
				w.carrier.asCallee(invite).do(1, sip.INVITE)
				reinvite := w.pbx.expect("1 INVITE")
				w.equal(reinvite.URI, private)
				w.pbx.send(w.pbx.send(withContact(w.pbx.response(reinvite, 200, ""), private)))
				for _, answer := range w.carrier.take() {
					w.wantPublic(answer, public)
				}
			})
		}
	}
}

func TestContactOfAnAnswerFollowsAChangeOfAddress(t *testing.T) {
	const private = "sip:gw@10.0.0.5:5080"
	simulate(t, oneGateway, func(w *world) {
		seen := &outside{learned: netip.MustParseAddrPort("203.0.113.7:5070")}
		w.seenAs(seen)
		w.carrier.send(w.carrier.request(sip.INVITE))
		invite := w.pbx.expect("1 INVITE")
		w.pbx.send(withContact(w.pbx.response(invite, 180, "callee"), private))
		w.wantPublic(w.carrier.expect("180 to 1 INVITE"), "203.0.113.7:5070")
		w.pbx.send(withContact(w.pbx.response(invite, 200, "callee"), private))
		carrier := w.carrier.asCaller(w.carrier.expect("200 to 1 INVITE"))
		w.contains(carrier.routes[0], "203.0.113.7:5070")
		carrier.do(1, sip.ACK)
		w.equal(w.pbx.expect("1 ACK").URI, private)

		seen.learned = netip.MustParseAddrPort("203.0.113.8:5070")
		w.pbx.send(withContact(w.pbx.asCallee(invite).build(1, sip.UPDATE), private))
		update := w.carrier.expect("1 UPDATE")
		w.wantPublic(update, "203.0.113.8:5070")

		// This carrier keeps no parameter of a Contact.
		carrier.target, _, _ = strings.Cut(update.Address(sip.Contact).URI.String(), ";")
		carrier.do(2, sip.BYE)
		w.equal(w.pbx.expect("2 BYE").URI, "sip:gw@192.0.2.20:5060")
	})
}

func TestContactIsKeptWhereItCanBeReached(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		sent := w.pbx.send(w.pbx.request(sip.INVITE))
		w.equal(w.carrier.expect("1 INVITE").Get(sip.Contact), sent.Get(sip.Contact))
	})
}
