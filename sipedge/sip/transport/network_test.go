package transport

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/sipedge/sip"
)

const (
	goodMessage   = "OPTIONS sip:a SIP/2.0\r\n\r\n"
	faultyMessage = "PANIC sip:a SIP/2.0\r\n\r\n"
	testTimeout   = 10 * time.Second
)

func everyone(netip.Addr) bool { return true }

// listening is a network on a free loopback port, whose receiver panics on faultyMessage.
type listening struct {
	t        *testing.T
	network  *Network
	addr     net.Addr
	received chan Packet
}

func listenOn(t *testing.T, transport sip.Transport, known func(netip.Addr) bool) *listening {
	listen := Listen{Transport: transport, Addr: netip.MustParseAddrPort("127.0.0.1:0")}
	settings := &Settings{Listen: []Listen{listen}, MaxMessageSize: largestDatagram, MaxConnections: 8}
	l := &listening{t: t, network: New(settings, known, quiet), received: make(chan Packet, 8)}
	err := l.network.Open(func(packet Packet) {
		if packet.Text == faultyMessage {
			panic("planted")
		}
		l.received <- packet
	})
	if err != nil {
		t.Fatal(err)
	}

	if transport == sip.UDP {
		l.addr = l.network.udp[listen.Addr].conn.LocalAddr()
	} else {
		l.addr = l.network.listeners[listen].Addr()
	}

	var running sync.WaitGroup
	running.Go(func() { l.network.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return l
}

func (l *listening) dialAndSend(messages ...string) net.Conn {
	conn, err := net.Dial(l.addr.Network(), l.addr.String())
	if err != nil {
		l.t.Fatal(err)
	}
	l.t.Cleanup(func() { _ = conn.Close() })

	_ = conn.SetDeadline(time.Now().Add(testTimeout))
	for _, message := range messages {
		_, _ = io.WriteString(conn, message) // the test fails on what does not arrive
	}
	return conn
}

func (l *listening) await() Packet {
	select {
	case packet := <-l.received:
		return packet
	case <-time.After(testTimeout):
		l.t.Fatal("no message arrived")
		return Packet{}
	}
}

func TestReaderGoesOnAfterAPanic(t *testing.T) {
	for _, transport := range []sip.Transport{sip.UDP, sip.TCP} {
		l := listenOn(t, transport, everyone)
		l.dialAndSend(faultyMessage, goodMessage)
		if packet := l.await(); packet.Text != goodMessage {
			t.Errorf("%s: got %q", transport, packet.Text)
		}
	}
}

func TestListenerGoesOnAfterAPanic(t *testing.T) {
	var asked atomic.Int32
	l := listenOn(t, sip.TCP, func(netip.Addr) bool {
		count := asked.Add(1)
		if count == 1 {
			panic("planted")
		}
		return true
	})

	if _, err := l.dialAndSend().Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the connection that met the panic was not closed: %v", err)
	}
	l.dialAndSend(goodMessage)
	l.await()
}

func TestClosedConnectionIsDialledAgainAtTheViaPort(t *testing.T) {
	edge, peer := listenOn(t, sip.TCP, everyone), listenOn(t, sip.TCP, everyone)
	edge.dialAndSend(goodMessage)
	flow := edge.await().Flow
	flow.RedialPort = addrPort(peer.addr).Port()

	edge.network.CloseConnections()
	edge.network.pool.running.Wait()
	if err := edge.network.Ping(flow); err == nil || !strings.Contains(err.Error(), "has closed") {
		t.Errorf("a ping on the closed connection gave %v", err)
	}

	for range 2 {
		if err := edge.network.Send(flow, []byte(goodMessage), nil); err != nil {
			t.Fatal(err)
		}
	}
	if first, second := peer.await(), peer.await(); first.Flow != second.Flow {
		t.Errorf("two connections were dialled: %v and %v", first.Flow, second.Flow)
	}
}

func TestReaderThatPanicsIsStartedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		starts := 0
		New(&Settings{}, everyone, quiet).keepRunning(t.Context(), func() {
			starts++
			if starts == 1 {
				panic("planted")
			}
		})
		if starts != 2 {
			t.Errorf("the reader started %d times", starts)
		}
	})
}
