package proxy_test

import (
	"testing"

	"pbxmate/sipedge/sip"
)

const numberTables = "country = \"GB\"\n" + pbxTable + `
[[trunk]]
name = "acme"
domain = "acme.example"
gateways = ["sip:198.51.100.1"]
called_format = "national"
calling_format = "e164"
[[trunk]]
name = "french"
domain = "french.example"
gateways = ["sip:198.51.100.2"]
[[route]]
prefixes = ["", "00"]
trunks = ["acme"]
[[route]]
prefix = "9"
strip = 1
trunks = ["acme"]
[[route]]
prefixes = ["+33", "+90"]
strip = 3
prepend = "0"
trunks = ["french"]
`

func TestRoutesAndTrunksKnowANumberInEverySpelling(t *testing.T) {
	for dialled, want := range map[string]string{
		"+442079460000": "sip:02079460000@acme.example", "+12125550100": "sip:0012125550100@acme.example",
		"0033142685300": "sip:0142685300@french.example", "33142685300": "sip:0142685300@french.example",
		"902079460000": "sip:02079460000@acme.example", "150": "sip:150@acme.example", "alice": "sip:alice@acme.example",
	} {
		simulate(t, numberTables, func(w *world) {
			request := w.pbx.request(sip.INVITE, `P-Asserted-Identity: "A, B" <sip:01144960000@pbx.test>, <tel:01144960000>`)
			request.Set(sip.From, "<sip:01144960000@pbx.test>;tag=1")
			request.URI = "sip:" + dialled + "@192.0.2.10:5070"
			w.pbx.send(request)

			sent := append(w.carrier.take(), w.backup.take()...)[0]
			w.equal(sent.URI+" "+sent.Get(sip.To), want+" <"+want+">")
			if sent.Address(sip.To).URI.Host == "acme.example" {
				w.equal(sent.Get(sip.From), "<sip:+441144960000@acme.example>;tag=1")
				w.equal(sent.Header("P-Asserted-Identity"), `"A, B" <sip:+441144960000@pbx.test>, <tel:+441144960000>`)
			}
		})
	}
}
