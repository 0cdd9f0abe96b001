package trunk

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/agent/api"
	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

// bareSite is an edge that listens on UDP, and a PBX that the test plays by hand.
type bareSite struct {
	*rig.Daemon
	t    *testing.T
	edge string
	pbx  udpPeer
}

func newBareSite(t *testing.T) *bareSite {
	t.Parallel()
	return &bareSite{t: t, edge: fmt.Sprint("127.0.0.1:", rig.FreePort(t)), pbx: listenUDP(t, pbxHost)}
}

// start takes further listeners, keys of [edge], and the tables after [[pbx]].
func (s *bareSite) start(listeners []string, keys, tables string) {
	listen := strings.Join(append(listeners, "udp:"+s.edge), `", "`)
	s.Daemon = rig.StartDaemon(s.t, fmt.Sprintf("[edge]\nlisten = [\"%s\"]\ntrunk_header = \"X-Trunk\"\n%s\n[[pbx]]\naddress = \"sip:%s\"\n%s",
		listen, keys, s.pbx.addr(), tables))
}

func trunkTable(name, keys string, gateways ...string) string {
	return fmt.Sprintf("[[trunk]]\nname = %q\ndomain = \"carrier.test\"\nusername = %[1]q\ngateways = [\"sip:%s\"]\n%s\n",
		name, strings.Join(gateways, `", "sip:`), keys)
}

func (s *bareSite) call(trunk, body string) {
	invite := newRequest(sip.INVITE, "UDP", s.pbx.addr())
	invite.Add("X-Trunk", trunk)
	invite.Add("User-Agent", "the PBX")
	invite.Body = body
	s.pbx.send(s.edge, invite)
}

func listenTCP(t *testing.T, address string) net.Listener {
	listener, err := net.Listen("tcp", address)
	rig.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func overTCP(listener net.Listener) string { return listener.Addr().String() + ";transport=tcp" }

func accepted(request *sip.Message) *sip.Message {
	return request.Response(sip.StatusOK, "OK", "registrar")
}

func (p streamPeer) reset() {
	rig.Must(p.t, p.Conn.(*net.TCPConn).SetLinger(0))
	rig.Must(p.t, p.Close())
}

func TestClosedConnectionRegistersAgainFromThePortThatItNames(t *testing.T) {
	s, listener := newBareSite(t), listenTCP(t, carrierHost+":0")
	s.start(nil, "", trunkTable("acme", "register = true\nkeepalive = \"0s\"", overTCP(listener)))

	sources := map[string]bool{}
	for range 3 {
		carrier := accept(t, listener)
		request, source := carrier.await(sip.REGISTER), carrier.RemoteAddr().String()
		rig.WantText(t, request.Get(sip.Via), source+";", ";alias")
		rig.WantText(t, request.Get(sip.Contact), "@"+source+";transport=tcp")
		sources[source] = true

		carrier.send(accepted(request))
		rig.Must(t, carrier.Close())
	}
	if len(sources) != 1 {
		t.Errorf("the port moved, which strands the Record-Route of calls: %v", sources)
	}
}

func TestConnectionThatStopsAnsweringIsReplaced(t *testing.T) {
	s, listener := newBareSite(t), listenTCP(t, carrierHost+":0")
	s.start(nil, "", trunkTable("acme", "register = true\nkeepalive = \"200ms\"", overTCP(listener)))
	carrier := accept(t, listener)
	carrier.send(accepted(carrier.await(sip.REGISTER)))

	_, err := io.ReadFull(carrier.reader, make([]byte, len("\r\n\r\n")))
	rig.Must(t, err)
	_, err = io.WriteString(carrier, "\r\n")
	rig.Must(t, err)
	accept(t, listener).await(sip.REGISTER)
}

func TestRequestOnAConnectionThatResetsIsSentAgainAndThenFails(t *testing.T) {
	s, listener := newBareSite(t), listenTCP(t, carrierHost+":0")
	s.start(nil, "", trunkTable("acme", "", overTCP(listener)))
	s.call("acme", "")

	for range 2 {
		carrier := accept(t, listener)
		carrier.await(sip.INVITE)
		carrier.reset()
	}
	s.pbx.await("503") // a timeout would be 408
}

func TestClosedUDPPortFailsOverWithoutATimeout(t *testing.T) {
	for _, host := range []string{carrierHost, "[::1]"} {
		t.Run(host, func(t *testing.T) {
			s, carrier := newBareSite(t), listenUDP(t, outsideHost)
			closed := fmt.Sprint(host, ":", rig.FreePort(t))
			s.start([]string{fmt.Sprint("udp:[::1]:", rig.FreePort(t))}, "", trunkTable("acme", `timeout = "32s"`, closed, carrier.addr()))

			s.call("acme", "")
			carrier.send(s.edge, carrier.await(sip.INVITE).Response(sip.StatusBusyHere, "Busy Here", "callee"))
			s.pbx.await("486")
			rig.Eventually(t, "the call's record names the cause", func() bool {
				records, _ := api.Get[json.RawMessage](t.Context(), s.Client, "/v1/call-records")
				return strings.Contains(string(records), "connection refused")
			})
		})
	}
}

func TestTrunksWithDifferentSocketsShareNoConnection(t *testing.T) {
	s, listener := newBareSite(t), listenTCP(t, carrierHost+":0")
	var listeners []string
	var tables string
	hosts := []string{"127.0.0.5", "127.0.0.6"}
	for _, host := range hosts {
		socket := fmt.Sprint(host, ":", rig.FreePort(t))
		listeners = append(listeners, "tcp:"+socket)
		tables += trunkTable(host, fmt.Sprintf("socket = %q", socket), overTCP(listener))
	}
	s.start(listeners, "", tables)

	for _, host := range hosts {
		s.call(host, "")
		carrier := accept(t, listener)
		rig.WantText(t, carrier.RemoteAddr().String(), host)
		if via := carrier.await(sip.INVITE).Get(sip.Via); !strings.Contains(via, host) || strings.Contains(via, "alias") {
			t.Errorf("Via: %s", via)
		}
	}
}

func sharePort(_, _ string, raw syscall.RawConn) error {
	const soReusePort = 15
	return raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, soReusePort, 1) })
}

func TestCarrierThatDialsInFromItsListeningPort(t *testing.T) {
	s := newBareSite(t)
	listener, err := (&net.ListenConfig{Control: sharePort}).Listen(t.Context(), "tcp", fmt.Sprint(carrierHost, ":", rig.FreePort(t)))
	rig.Must(t, err)
	defer listener.Close()
	s.start([]string{"tcp:" + s.edge}, "", trunkTable("acme", "register = true", overTCP(listener)))
	older := accept(t, listener)
	older.send(accepted(older.await(sip.REGISTER)))

	conn, err := (&net.Dialer{LocalAddr: listener.Addr(), Control: sharePort}).Dial("tcp", s.edge)
	newer := newStreamPeer(t, conn, err)
	for _, carrier := range []streamPeer{newer, older} {
		carrier.send(newRequest(sip.OPTIONS, "TCP", listener.Addr().String()))
		carrier.await("200")
	}
	s.call("acme", "")
	older.await(sip.INVITE)

	defer time.AfterFunc(time.Minute, s.Kill).Stop()
	rig.Must(t, s.Stop())
}

func TestLargeRequestTakesTCPOrIsCounted(t *testing.T) {
	s, listener := newBareSite(t), listenTCP(t, fmt.Sprint(carrierHost, ":", rig.FreePort(t)))
	udpOnly := listenUDP(t, outsideHost)
	s.start(nil, "", trunkTable("both", "tcp_above = 1300", listener.Addr().String())+trunkTable("udp", "tcp_above = 1300", udpOnly.addr()))
	body := strings.Repeat("a=candidate\r\n", 120)

	s.call("both", body)
	carrier := accept(t, listener)
	carrier.send(answer(carrier.await(sip.INVITE)))
	s.pbx.await("200")

	before := edgeStatus(t, s.Daemon).Oversize
	s.call("udp", body)
	udpOnly.send(s.edge, answer(udpOnly.await(sip.INVITE)))
	if after := edgeStatus(t, s.Daemon).Oversize; before != 0 || after == 0 {
		t.Errorf("the count of oversize datagrams went from %d to %d", before, after)
	}

	s.Reload(t, fmt.Sprintf("[edge]\nlisten = [\"udp:%s\"]\n", s.edge)) // so that doctor waits for no peer
	report, _ := s.Command(t, "doctor")
	rig.WantText(t, report, "oversize UDP datagrams", "tcp_above")
}

func TestCallsFollowTheRegistration(t *testing.T) {
	s, first, second := newBareSite(t), listenUDP(t, carrierHost), listenUDP(t, outsideHost)
	const keys = "register = true\nuser_agent = \"Acme Box\"\nregister_headers = { X-Account = \"7\" }"
	s.start(nil, "", trunkTable("acme", keys, first.addr(), second.addr()))

	first.send(s.edge, first.await(sip.REGISTER).Response(sip.StatusServerInternalError, "Busy", "registrar"))
	request := second.await(sip.REGISTER)
	rig.WantText(t, request.String(), "User-Agent: Acme Box\r\n", "X-Account: 7\r\n")
	response := accepted(request)
	response.Add("Service-Route", "<sip:p.carrier.test;lr>, <sip:orig@s.carrier.test;lr>")
	second.send(s.edge, response)
	s.WaitFor(t, "msg=registered")

	const route = "Route: <sip:p.carrier.test;lr>\r\nRoute: <sip:orig@s.carrier.test;lr>\r\n"
	send := rig.Start(t, exec.Command(rig.Binary(t), "send", "-c", s.ConfigPath, "--trunk", "acme", "15550100", "hello"))
	message := second.await("MESSAGE")
	rig.WantText(t, message.String(), route, "User-Agent: Acme Box\r\n")
	second.send(s.edge, accepted(message))
	rig.Must(t, send.Wait())

	s.call("acme", "")
	invite := second.await(sip.INVITE)
	rig.WantText(t, invite.String(), route)
	rig.WantText(t, fmt.Sprint(invite.Values("User-Agent")), "[Acme Box]")

	second.send(s.edge, invite.Response(sip.StatusServerInternalError, "Busy", "callee"))
	if route := first.await(sip.INVITE).Get(sip.Route); route != "" {
		t.Errorf("the other gateway got the route %s", route)
	}
}

func TestKamailioReachesATrunkWithoutAListenerAfterItsOwnRestart(t *testing.T) {
	for _, transport := range []string{"tcp", "tls"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			port := rig.FreePort(t)
			s := newSite(t, link{transport: transport, algorithm: "MD5"}, port, "keepalive = \"0s\"\n")
			s.Configure(t, regexp.MustCompile(`, "t(cp|ls):.*"`).ReplaceAllString(s.tables, ""))
			s.Restart(t)
			s.waitRegistered(t)

			pbx := phone.New(t, phone.Options{Host: pbxHost, Port: port, Server: s.edge, User: "201"})
			near := pbx.Dial(t, "15550100")
			far := s.outside.Incoming(t)
			far.Answer(t)
			near.WaitAnswered(t)

			s.kamailio.Kill()
			s.startCarrier(t)
			s.kamailio.WaitFor(t, "authenticated REGISTER")
			s.waitRegistered(t)
			far.Hold(t)
			far.Hangup(t)
			near.WaitEnded(t)

			far = s.outside.Dial(t, "15550199")
			near = pbx.Incoming(t)
			near.Answer(t)
			far.WaitAnswered(t)
			far.Hangup(t)
			near.WaitEnded(t)
		})
	}
}
