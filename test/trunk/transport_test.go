package trunk

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

// startEdge listens on one port for UDP and TCP, with one trunk that has no account.
func startEdge(t *testing.T, keys, pbx, gateway string) (*rig.Daemon, string) {
	t.Parallel()
	edge := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	return rig.StartDaemon(t, fmt.Sprintf(`[edge]
listen = ["udp:%[1]s", "tcp:%[1]s"]
%s
[[pbx]]
address = "sip:%s"
[[trunk]]
name = "acme"
domain = "carrier.test"
gateways = ["sip:%s"]
`, edge, keys, pbx, gateway)), edge
}

func answer(invite *sip.Message) *sip.Message {
	response := invite.Response(sip.StatusOK, "OK", "callee")
	response.Add("Record-Route", invite.Get(sip.RecordRoute))
	return response
}

func inDialog(answer *sip.Message, number uint32, method, from string) *sip.Message {
	m := newRequest(method, "UDP", from)
	for _, kind := range []sip.Kind{sip.From, sip.To, sip.CallID} {
		m.Set(kind, answer.Get(kind))
	}
	m.SetCSeq(number, method)
	m.Push(sip.Route, answer.Get(sip.RecordRoute))
	return m
}

func TestLargeInviteAndPublicAddress(t *testing.T) {
	pbx, carrier := listenUDP(t, pbxHost), listenUDP(t, carrierHost)
	// The public address is only written in headers; the test never follows it.
	_, edge := startEdge(t, "public_address = \"127.0.9.9\"\nlocal_networks = [\""+pbxHost+"\"]", pbx.addr(), carrier.addr())
	invite := newRequest(sip.INVITE, "UDP", pbx.addr())
	invite.Body = strings.Repeat("a=candidate\r\n", 4000)
	pbx.send(edge, invite)
	got := carrier.await(sip.INVITE)
	if got.Body != invite.Body || strings.Contains(got.String(), edge) {
		t.Errorf("the body changed, or the inner address shows in %v", got.Headers)
	}
	public := strings.Replace(edge, "127.0.0.1", "127.0.9.9", 1)
	rig.WantText(t, got.Get(sip.Via), public)
	rig.WantText(t, got.Get(sip.RecordRoute), public)
	carrier.send(edge, answer(got))
	rig.WantText(t, pbx.await("200").Get(sip.RecordRoute), "<sip:"+edge+";lr")
}

func listenTLS(t *testing.T, certPath, keyPath string) net.Listener {
	pair, err := tls.LoadX509KeyPair(certPath, keyPath)
	rig.Must(t, err)
	listener, err := tls.Listen("tcp", carrierHost+":0", &tls.Config{Certificates: []tls.Certificate{pair}})
	rig.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func TestCallKeepsItsConnectionAndReopensIt(t *testing.T) {
	cert, key := rig.Certificate(t, t.TempDir(), carrierHost)
	pbx, listener := listenUDP(t, pbxHost), listenTLS(t, cert, key)
	a, edge := startEdge(t, fmt.Sprintf("tls_ca = %q", cert), pbx.addr(), listener.Addr().String()+";transport=tls")
	pbx.send(edge, newRequest(sip.INVITE, "UDP", pbx.addr()))
	carrier := accept(t, listener)
	carrier.send(answer(carrier.await(sip.INVITE)))
	answered := pbx.await("200")
	pbx.send(edge, inDialog(answered, 1, sip.ACK, pbx.addr()))
	pbx.send(edge, inDialog(answered, 2, "INFO", pbx.addr()))
	carrier.await(sip.ACK)
	carrier.send(carrier.await("INFO").Response(sip.StatusOK, "OK", ""))
	pbx.await("200")

	rig.Must(t, carrier.Close())
	rig.Eventually(t, "the edge sees the close", func() bool { return edgeStatus(t, a).Connections == 0 })
	pbx.send(edge, inDialog(answered, 3, sip.BYE, pbx.addr()))
	rig.WantText(t, accept(t, listener).await(sip.BYE).Get(sip.CSeq), "3 BYE")
}

func TestCertificatesAreVerified(t *testing.T) {
	wrongName, wrongNameKey := rig.Certificate(t, t.TempDir(), "127.0.0.99")
	untrusted, untrustedKey := rig.Certificate(t, t.TempDir(), carrierHost)
	certificates := map[string][2]string{
		"not " + carrierHost: {wrongName, wrongNameKey},
		"unknown authority":  {untrusted, untrustedKey},
	}
	for want, pair := range certificates {
		t.Run(want, func(t *testing.T) {
			pbx, listener := listenUDP(t, pbxHost), listenTLS(t, pair[0], pair[1])
			a, edge := startEdge(t, fmt.Sprintf("tls_ca = %q", wrongName), pbx.addr(), listener.Addr().String()+";transport=tls")
			pbx.send(edge, newRequest(sip.INVITE, "UDP", pbx.addr()))
			m, err := accept(t, listener).read()
			if err == nil {
				t.Fatalf("the carrier got %s", m)
			}
			pbx.await("503")
			a.WaitFor(t, want)
		})
	}
}

func TestLimitsOnConnectionsAndSize(t *testing.T) {
	carrier := listenUDP(t, carrierHost)
	a, edge := startEdge(t, "max_connections = 1\nmax_message_size = 4096", pbxHost, carrier.addr())
	stranger := dialTCP(t, outsideHost, edge)
	stranger.send(newRequest(sip.INVITE, "TCP", outsideHost))
	stranger.await("403")

	pbx := dialTCP(t, pbxHost, edge) // the stranger has not taken its place
	_, err := pbx.Write([]byte("\r\n\r\n"))
	rig.Must(t, err)
	pong, _ := pbx.reader.ReadString('\n')
	if pong != "\r\n" {
		t.Fatalf("the keepalive got %q", pong)
	}
	if _, err := dialTCP(t, pbxHost, edge).read(); err != io.EOF { //nolint:errorlint // a bare EOF is the clean close
		t.Fatalf("a second connection got %v", err)
	}
	pbx.send(newRequest(sip.INVITE, "TCP", pbxHost))
	carrier.send(edge, answer(carrier.await(sip.INVITE)))
	rig.WantText(t, pbx.await("200").Get(sip.RecordRoute), ";transport=tcp")

	large := newRequest(sip.INVITE, "UDP", carrier.addr())
	large.Body = strings.Repeat("x", 4096)
	carrier.send(edge, large)
	carrier.await("513")
	pbx.send(large)
	pbx.await("513")
	rig.WantText(t, fmt.Sprint(edgeStatus(t, a).Dropped), "too_large:2", "too_many_connections:1")
}
