// Package transport carries SIP messages over UDP, TCP and TLS. Sending never blocks.
package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"pbxmate/internal/counters"
	"pbxmate/sipedge/sip"
)

// Flow is the path between one of the edge's sockets and a peer.
type Flow struct {
	Local  netip.AddrPort
	Remote sip.Endpoint
	// A connection that the peer opened came from a port where nothing listens.
	// Once it has closed, this port and certificate name are dialled instead.
	RedialName string
	RedialPort uint16
}

// Packet is one message as it arrived.
type Packet struct {
	Text     string
	Flow     Flow
	TooLarge bool // Text may be only the headers
	Backlog  bool // more are waiting, so it pays to hand this one to another core
}

// Network is the edge's sockets and connections.
type Network struct {
	settings atomic.Pointer[Settings]
	listen   []Listen
	receive  func(Packet)
	known    func(netip.Addr) bool
	log      *slog.Logger
	Dropped  counters.ByReason

	udp       map[netip.AddrPort]*udpSocket
	listeners map[Listen]net.Listener
	streams   streamPool
	sources   sourceCache
	internal  internalPeers
}

// New makes a network from validated settings. Connections from addresses that
// are not known get a small share, so that they cannot crowd out the rest.
func New(settings *Settings, known func(netip.Addr) bool, log *slog.Logger) *Network {
	n := &Network{
		listen: settings.Listen, known: known, log: log,
		udp: map[netip.AddrPort]*udpSocket{}, listeners: map[Listen]net.Listener{},
	}
	n.streams.open = map[sip.Endpoint]*stream{}
	n.settings.Store(settings)
	return n
}

// Configure applies all of the settings but Listen.
func (n *Network) Configure(settings *Settings) { n.settings.Store(settings) }

// Open binds the sockets. Once Run is called, messages go to receive, in order for each socket.
func (n *Network) Open(receive func(Packet)) error {
	n.receive = receive
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		// A standby listens on the floating address before it has it.
		return setOption(raw, unix.SOL_IP, unix.IP_FREEBIND, 1)
	}}
	for _, listen := range n.listen {
		family := "6"
		if listen.Addr.Addr().Is4() {
			family = "4"
		}
		var err error
		if listen.Transport == sip.UDP {
			err = n.openUDP(config, "udp"+family, listen.Addr)
		} else {
			err = n.openListener(config, "tcp"+family, listen)
		}
		if err != nil {
			n.closeSockets()
			return fmt.Errorf("edge.listen: %w", err)
		}
	}
	return nil
}

func setOption(raw syscall.RawConn, level, option, value int) (err error) {
	return errors.Join(raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) }), err)
}

// Run reads until ctx ends, and closes everything.
func (n *Network) Run(ctx context.Context) {
	var readers sync.WaitGroup
	for _, socket := range n.udp {
		readers.Go(func() { n.readUDP(ctx, socket) })
	}
	for listen, listener := range n.listeners {
		readers.Go(func() { n.accept(ctx, listen, listener) })
	}
	<-ctx.Done()
	n.closeSockets()
	readers.Wait()
	n.streams.shutDown()
}

func (n *Network) closeSockets() {
	for _, socket := range n.udp {
		_ = socket.conn.Close()
	}
	for _, listener := range n.listeners {
		_ = listener.Close()
	}
}

// Send writes a message and does not keep data. If a connection fails before the
// message is written, failed, which may be nil, is called later from another goroutine.
func (n *Network) Send(flow Flow, data []byte, failed func(error)) error {
	switch flow.Remote.Transport {
	case sip.UDP:
		socket := n.udp[flow.Local]
		if socket == nil {
			return fmt.Errorf("no UDP socket on %s", flow.Local)
		}
		err := socket.send(flow.Remote.Addr, data)
		if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.EPERM) {
			n.Dropped.Add("not_sent") // like any loss on the way, mended by retransmission
			return nil
		}
		return err
	case sip.Internal:
		return n.internal.send(flow, data)
	default:
		return n.sendStream(flow, data, failed)
	}
}

// Ping keeps a NAT binding or a connection alive. It fails when the connection has gone.
func (n *Network) Ping(flow Flow) error {
	if flow.Remote.Transport != sip.UDP && n.streams.find(flow.Remote) == nil {
		return fmt.Errorf("the connection to %s has closed", flow.Remote)
	}
	return n.Send(flow, []byte(ping), nil)
}
