package trunk

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

func TestBannedSourceGetsNothingButItsCall(t *testing.T) {
	s, carrier, banned := newBareSite(t), listenUDP(t, carrierHost), listenUDP(t, outsideHost)
	secure, files := fmt.Sprint("127.0.0.1:", rig.FreePort(t)), newCertificate(t, "edge.test")
	keys := fmt.Sprintf("max_message_size = 2048\ntls_certificate = %q\ntls_key = %q", files[0], files[1])
	s.start([]string{"tcp:" + s.edge, "tls:" + secure}, keys, trunkTable("acme", "", carrier.addr())+"[ban]\nrefusals = 1\n")

	// The carrier moves a call to a host that the edge does not know, and somebody gets that host banned.
	s.call("acme", "")
	response := answer(carrier.await(sip.INVITE))
	response.Set(sip.Contact, "<"+banned.URI()+">")
	carrier.send(s.edge, response)
	answered := s.pbx.await("200")
	banned.send(s.edge, newRequest(sip.OPTIONS, "UDP", banned.addr()))
	banned.await("403")

	malformed, large := newRequest(sip.INVITE, "UDP", banned.addr()), newRequest(sip.INVITE, "UDP", banned.addr())
	malformed.Set(sip.CSeq, "none")
	large.Body = strings.Repeat("x", 2048)
	cancel := newRequest(sip.CANCEL, "UDP", banned.addr())
	for _, m := range []*sip.Message{malformed, large, cancel, newRequest(sip.BYE, "UDP", banned.addr())} {
		banned.send(s.edge, m)
	}

	stream := dialTCP(t, outsideHost, s.edge)
	_, err := io.WriteString(stream, "\r\n\r\n"+cancel.String()+strings.Replace(cancel.String(), "SIP/2.0\r", "SIP/7.0\r", 1))
	rig.Must(t, err)
	rig.Must(t, stream.Conn.(*net.TCPConn).CloseWrite())
	if got, _ := io.ReadAll(stream); len(got) > 0 {
		t.Errorf("its connection got %q", got)
	}
	if _, err := dialTLS(t, outsideHost, secure, [2]string{}); err == nil {
		t.Error("it got a TLS handshake")
	}

	s.pbx.send(s.edge, inDialog(answered, 1, sip.ACK, s.pbx.addr()))
	rig.WantText(t, banned.await("").Summary(), sip.ACK) // an answer to any of the above would have come first

	bye := inDialog(response, 1, sip.BYE, banned.addr())
	bye.Set(sip.From, response.Get(sip.To))
	bye.Set(sip.To, response.Get(sip.From))
	banned.send(s.edge, bye)
	s.pbx.send(s.edge, s.pbx.await(sip.BYE).Response(sip.StatusOK, "OK", ""))
	banned.await("200")
}
