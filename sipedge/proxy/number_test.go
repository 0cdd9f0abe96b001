package proxy_test

import (
	"testing"

	"pbxmate/sipedge/sip"
)

const twoPBXs = `
[[pbx]]
name = "other"
address = "sip:192.0.2.21"
[[pbx]]
name = "main"
address = "sip:192.0.2.20"
` + trunkTable + `gateways = ["sip:198.51.100.1"]
`

func TestInboundNumberIsNotItsParameters(t *testing.T) {
	const routes = "[[inbound]]\nprefix = \"+15550122\"\nexact = true\npbxs = [\"main\"]\nstrip = 2\n"
	for dialled, want := range map[string]string{
		"sip:+15550122;npdi;rn=+15550999@host;user=phone": "sip:5550122;npdi;rn=+15550999@192.0.2.20;user=phone",
		"sip:%2B15550122;isub=%41@host":                   "sip:5550122;isub=%41@192.0.2.20",
		"tel:+15550122;npdi":                              "sip:5550122;npdi@192.0.2.20;user=phone",
	} {
		simulate(t, twoPBXs+routes, func(w *world) {
			invite := w.carrier.request(sip.INVITE)
			invite.URI = dialled
			invite.Set(sip.From, "<sip:+15550133;cpc=ordinary@host;user=phone>;tag=a")
			w.carrier.send(invite)
			w.equal(w.pbx.expect("1 INVITE").URI, want)
			call := w.proxy.Calls(1)[0]
			w.equal(call.From+" "+call.To, "+15550133 5550122")
		})
	}
}

func TestOutboundNumberIsNotItsParameters(t *testing.T) {
	const routes = "[[route]]\nprefix = \"911\"\nexact = true\ntrunks = [\"acme\"]\nprepend = \"0\"\n"
	simulate(t, oneGateway+routes, func(w *world) {
		invite := w.pbx.request(sip.INVITE)
		invite.URI = "sip:911;phone-context=+1@host;user=phone"
		w.pbx.send(invite)
		w.equal(w.carrier.expect("1 INVITE").URI, "sip:0911;phone-context=+1@acme.example;user=phone")
		w.equal(w.proxy.Calls(1)[0].To, "911")
	})
}
