// Package sipsocket is a UDP socket on which a test plays a SIP peer by hand.
package sipsocket

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

// Socket is closed when its test ends.
type Socket struct {
	Addr    netip.AddrPort
	t       testing.TB
	conn    *net.UDPConn
	serving sync.WaitGroup
}

// Listen takes a free port of the host.
func Listen(t testing.TB, host string) *Socket {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
	rig.Must(t, err)

	s := &Socket{Addr: conn.LocalAddr().(*net.UDPAddr).AddrPort(), t: t, conn: conn}
	t.Cleanup(func() {
		_ = conn.Close()
		s.serving.Wait()
	})
	rig.Must(t, conn.SetReadBuffer(8<<20))
	return s
}

// URI is the peer's address in a configuration or a Contact.
func (s *Socket) URI() string { return "sip:" + s.Addr.String() }

// Via has a new branch.
func (s *Socket) Via() string {
	return "SIP/2.0/UDP " + s.Addr.String() + ";branch=z9hG4bK" + sip.NewID()
}

// Send fails the test on an error, unless the test is over.
func (s *Socket) Send(to netip.AddrPort, m *sip.Message) {
	_, err := s.conn.WriteToUDPAddrPort(m.AppendTo(nil), to)
	if err != nil && !errors.Is(err, net.ErrClosed) {
		s.t.Error(err)
	}
}

// Read waits for the next message. Do not use it together with Serve.
func (s *Socket) Read(timeout time.Duration) (*sip.Message, error) {
	_ = s.conn.SetReadDeadline(time.Now().Add(timeout))
	buffer := make([]byte, 1<<16)
	size, err := s.conn.Read(buffer)
	if err != nil {
		return nil, err
	}
	return sip.Parse(string(buffer[:size]))
}

// Serve hands over each message that parses, one at a time, in the background.
func (s *Socket) Serve(receive func(m *sip.Message, from netip.AddrPort)) {
	s.serving.Go(func() {
		buffer := make([]byte, 1<<16)
		for {
			size, from, err := s.conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			if m, err := sip.Parse(string(buffer[:size])); err == nil {
				receive(m, from)
			}
		}
	})
}

// WithHeaders adds whole lines, such as "Privacy: id".
func WithHeaders(m *sip.Message, lines []string) *sip.Message {
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		m.Add(name, value)
	}
	return m
}
