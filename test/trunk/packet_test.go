package trunk

import (
	"fmt"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

func TestInviteOfAThousandBytesLeavesInOnePacket(t *testing.T) {
	for _, test := range []struct{ algorithm, edgeKeys, trunkKeys string }{
		{"MD5", "", ""},
		{"SHA-256", "", ""},
		{"MD5", "", `from_user = "15550100999"`},
		{"SHA-256", "", `from_user = "15550100999"`},
		{"MD5", fmt.Sprintf("public_address = \"127.100.100.100\"\nlocal_networks = [%q]", pbxHost), `from_user = "15550100999"`},
	} {
		t.Run(fmt.Sprint(test), func(t *testing.T) {
			s, carrier := newBareSite(t), listenUDP(t, carrierHost)
			s.start(nil, test.edgeKeys, trunkTable("acme", "password = \"s3cret\"\n"+test.trunkKeys, carrier.addr()))

			invite := newRequest(sip.INVITE, "UDP", s.pbx.addr())
			invite.URI = "sip:15550100@" + s.edge
			invite.Set(sip.From, `"Extension 1000" <sip:1000@`+pbxHost+`>;tag=8Fp0yHmr1Kt4e`)
			invite.Set(sip.To, "<"+invite.URI+">")
			invite.SetCSeq(108_123_456, sip.INVITE)
			invite.Add("Content-Type", "application/sdp")
			for len(invite.String()) < 1000 {
				invite.Body += "a"
			}
			s.pbx.send(s.edge, invite)

			challenge := carrier.await(sip.INVITE).Response(sip.StatusProxyAuthenticationRequired, "Who", "callee")
			challenge.Add("Proxy-Authenticate",
				`Digest realm="carrier.test", nonce="`+strings.Repeat("5", 36)+`", qop="auth", algorithm=`+test.algorithm)
			carrier.send(s.edge, challenge)
			carrier.await(sip.ACK)
			sent := carrier.await(sip.INVITE)

			carrier.send(s.edge, answer(sent))
			rig.WantText(t, s.pbx.await("200").Get(sip.Via), ";rport=", ";received="+pbxHost)
			rig.WantText(t, sent.Header("Proxy-Authorization"), `username="acme",`, `realm="carrier.test",`, "nc=00000001")

			t.Log(len(sent.String()), "bytes")
			if len(sent.String()) > 1472 || edgeStatus(t, s.Daemon).Oversize != 0 {
				t.Errorf("it left in fragments:\n%s", sent)
			}
		})
	}
}
