package proxy_test

import (
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
)

func TestInviteOfAThousandBytesFitsAPacketWithCredentials(t *testing.T) {
	simulate(t, oneGateway, func(w *world) {
		invite := w.pbx.request(sip.INVITE, "Content-Type: application/sdp")
		invite.Set(sip.From, `"Extension 1000" <sip:+15550100201@pbx.example.com>;tag=8Fp0yHmr1Kt4e`)
		invite.Set(sip.To, "<sip:15550100@192.0.2.10:5070>")
		invite.Set(sip.Via, w.pbx.via()+";rport")
		invite.SetCSeq(108_123_456, sip.INVITE)
		for len(invite.String()) < 1000 {
			invite.Body += "a"
		}
		w.pbx.send(invite)

		challenge := `Digest realm="acme.example", nonce="` + strings.Repeat("5", 36) + `", algorithm=MD5, qop="auth"`
		w.carrier.reply(w.carrier.expect("INVITE"), 407, "Proxy-Authenticate: "+challenge)
		sent := w.carrier.expect("ACK", "INVITE")
		if size := len(sent.String()); size > 1472 {
			t.Errorf("it left in %d bytes:\n%s", size, sent)
		}

		w.carrier.reply(sent, 200)
		pbx := w.pbx.asCaller(w.pbx.expect("200 to 108123456 INVITE"))
		w.restart()
		pass(w.carrier.asCallee(sent), pbx, 1, sip.BYE)
	})
}
