package proxy_test

import (
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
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
