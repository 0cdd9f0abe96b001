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
	*net.UDPConn
	t *testing.T
}

func listenUDP(t *testing.T, host string) udpPeer {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
	rig.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return udpPeer{conn, t}
}

func (p udpPeer) addr() string { return p.LocalAddr().String() }

func (p udpPeer) send(to string, m *sip.Message) {
	_, err := p.WriteToUDPAddrPort(m.AppendTo(nil), netip.MustParseAddrPort(to))
	rig.Must(p.t, err)
}

func (p udpPeer) read(patience time.Duration) (*sip.Message, error) {
	_ = p.SetReadDeadline(time.Now().Add(patience))
	buffer := make([]byte, 65535)
	size, err := p.Read(buffer)
	if err != nil {
		return nil, err
	}
	return sip.Parse(string(buffer[:size]))
}

// await skips to the message whose summary starts with want.
func (p udpPeer) await(want string) *sip.Message {
	p.t.Helper()
	return await(p.t, want, func() (*sip.Message, error) { return p.read(time.Minute) })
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
	m, err := p.read(100 * time.Millisecond)
	return err == nil && m.Status == 200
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

func wantText(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Fatalf("%q is missing from:\n%s", want, text)
		}
	}
}
