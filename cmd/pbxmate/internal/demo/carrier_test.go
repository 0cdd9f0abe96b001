package demo

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"pbxmate/test/rig"
)

const requestURI = "sip:15550486@carrier.example"

func dialCarrier(t *testing.T) *net.UDPConn {
	practice, err := newCarrier("acct", "right")
	rig.Must(t, err)
	go func() { _ = practice.serve() }()
	t.Cleanup(practice.close)

	conn, err := net.DialUDP("udp4", nil, practice.address())
	rig.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// exchange sends a new request, and returns its final response.
func exchange(t *testing.T, conn *net.UDPConn, method, headers string) *sip.Response {
	t.Helper()
	id := rand.Text()
	_, err := fmt.Fprintf(conn, "%[1]s %[2]s SIP/2.0\r\nVia: SIP/2.0/UDP %[3]s;branch=z9hG4bK%[4]s\r\n"+
		"From: <sip:acct@carrier.example>;tag=1\r\nTo: <%[2]s>\r\nCall-ID: %[4]s\r\nCSeq: 1 %[1]s\r\n"+
		"%[5]sContent-Length: 0\r\n\r\n", method, requestURI, conn.LocalAddr(), id, headers)
	rig.Must(t, err)
	rig.Must(t, conn.SetReadDeadline(time.Now().Add(20*time.Second)))

	buffer := make([]byte, 1<<16)
	for {
		size, err := conn.Read(buffer)
		rig.Must(t, err)
		message, err := sip.ParseMessage(bytes.Clone(buffer[:size]))
		rig.Must(t, err)

		response := message.(*sip.Response)
		if response.CallID().Value() == id && !response.IsProvisional() {
			return response
		}
	}
}

func authorization(t *testing.T, conn *net.UDPConn, options digest.Options) string {
	challenge, err := digest.ParseChallenge(exchange(t, conn, "INVITE", "").GetHeader("Proxy-Authenticate").Value())
	rig.Must(t, err)
	credentials, err := digest.Digest(challenge, options)
	rig.Must(t, err)
	return "Proxy-Authorization: " + credentials.String() + "\r\n"
}

func TestTheCarrierTakesOnlyTheRightDigestAndOnlyOnce(t *testing.T) {
	conn := dialCarrier(t)
	for mistake, options := range map[string]digest.Options{
		"password": {Method: "INVITE", URI: requestURI, Username: "acct", Password: "wrong"},
		"user":     {Method: "INVITE", URI: requestURI, Username: "other", Password: "right"},
		"method":   {Method: "BYE", URI: requestURI, Username: "acct", Password: "right"},
		"URI":      {Method: "INVITE", URI: "sip:carrier.example", Username: "acct", Password: "right"},
	} {
		response := exchange(t, conn, "INVITE", authorization(t, conn, options))
		if response.StatusCode != sip.StatusProxyAuthRequired {
			t.Errorf("a wrong %s got %d", mistake, response.StatusCode)
		}
	}

	right := authorization(t, conn, digest.Options{Method: "INVITE", URI: requestURI, Username: "acct", Password: "right"})
	rig.WantText(t, exchange(t, conn, "INVITE", right).String(), "486 Busy Here")
	rig.WantText(t, exchange(t, conn, "INVITE", right).String(), "407 Proxy", "stale=true")
}

func TestTheCarrierSendsResponsesOverSipgosDefaultSize(t *testing.T) {
	route := "Record-Route: <sip:127.0.0.1;lr;t=" + strings.Repeat("a", 2000) + ">\r\n"

	rig.WantText(t, exchange(t, dialCarrier(t), "OPTIONS", route).String(), route)
}
