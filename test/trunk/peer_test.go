package trunk

import (
	"bufio"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/sipsocket"
)

func newRequest(method, transport, from string) *sip.Message {
	user := sip.Address{URI: sip.URI{Scheme: "sip", User: "15550100", Host: "pbx.test"}}
	m := sip.NewRequest(method, user.URI, user, user)
	m.Push(sip.Via, "SIP/2.0/"+transport+" "+from+";rport;branch=z9hG4bK"+sip.NewID())
	m.Set(sip.Contact, "<sip:"+from+">")
	return m
}

// udpPeer and streamPeer are bare sockets that a test plays by hand.
type udpPeer struct {
	*sipsocket.Socket
	t *testing.T
}

func listenUDP(t *testing.T, host string) udpPeer { return udpPeer{sipsocket.Listen(t, host), t} }

func (p udpPeer) addr() string { return p.Addr.String() }

func (p udpPeer) send(to string, m *sip.Message) { p.Send(netip.MustParseAddrPort(to), m) }

// await skips to the message whose summary starts with want.
func (p udpPeer) await(want string) *sip.Message {
	p.t.Helper()
	return await(p.t, want, func() (*sip.Message, error) { return p.Read(time.Minute) })
}

func await(t *testing.T, want string, next func() (*sip.Message, error)) *sip.Message {
	t.Helper()
	for {
		m, err := next()
		if err != nil {
			t.Fatalf("waiting for %s: %v", want, err)
		}
		if strings.HasPrefix(m.Summary(), want) {
			return m
		}
		t.Log("skipped", m.Summary())
	}
}

func (p udpPeer) answersOptions(address string) bool {
	p.send(address, newRequest(sip.OPTIONS, "UDP", p.addr()))
	m, err := p.Read(100 * time.Millisecond)
	return err == nil && m.Status == sip.StatusOK
}

type streamPeer struct {
	net.Conn
	reader *bufio.Reader
	t      *testing.T
}

func newStreamPeer(t *testing.T, conn net.Conn, err error) streamPeer {
	t.Helper()
	rig.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	return streamPeer{conn, bufio.NewReader(conn), t}
}

func dialTCP(t *testing.T, from, to string) streamPeer {
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}).Dial("tcp", to)
	return newStreamPeer(t, conn, err)
}

func accept(t *testing.T, listener net.Listener) streamPeer {
	defer time.AfterFunc(time.Minute, func() { _ = listener.Close() }).Stop()
	conn, err := listener.Accept()
	return newStreamPeer(t, conn, err)
}

func (p streamPeer) send(m *sip.Message) {
	_, err := p.Write(m.AppendTo(nil))
	rig.Must(p.t, err)
}

func (p streamPeer) read() (*sip.Message, error) {
	head := ""
	for !strings.HasSuffix(head, "\r\n\r\n") {
		line, err := p.reader.ReadString('\n')
		if err != nil {
			return nil, err
		}
		head += line
	}
	length, _ := sip.BodyLength(head)
	body := make([]byte, length)
	if _, err := io.ReadFull(p.reader, body); err != nil {
		return nil, err
	}
	return sip.Parse(head + string(body))
}

func (p streamPeer) await(want string) *sip.Message {
	p.t.Helper()
	return await(p.t, want, p.read)
}
