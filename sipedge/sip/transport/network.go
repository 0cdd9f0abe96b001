// Package transport carries SIP messages over UDP, TCP and TLS. Sending never blocks.
package transport

import (
	"context"
	"crypto/x509"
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
	"pbxmate/internal/fault"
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

	// These are not sealed into dialogs.
	Alias       bool              // no listener takes the peer's connections, so it must reuse the edge's (RFC 5923)
	Accepted    bool              // the peer opened the connection
	Certificate *x509.Certificate // the trusted one that it showed then
}

// Packet is one message as it arrived.
type Packet struct {
	Text     string
	Flow     Flow
	TooLarge bool  // Text may be only the headers
	Backlog  bool  // more are waiting, so it pays to hand this one to another core
	Refused  error // if set, Text is the start of a datagram that the edge sent, as an ICMP error quotes it
}

// Network is the edge's sockets and connections.
type Network struct {
	// These may be replaced before Open. None of them may wait.
	OnLost    func(Flow)                   // hears of each connection with a peer that is lost
	Banned    func(netip.Addr) bool        // reports whether a source is to get nothing
	Handshake func(sip.Endpoint) Handshake // says how a TLS listener treats a client

	settings atomic.Pointer[Settings]
	listen   []Listen
	receive  func(Packet)
	known    func(netip.Addr) bool
	log      *slog.Logger
	Dropped  counters.ByReason
	Oversize atomic.Uint64 // datagrams sent that did not fit one packet

	udp        map[netip.AddrPort]*udpSocket
	listeners  map[Listen]net.Listener
	pool       *connectionPool
	aliasPorts aliasPorts
	sources    sourceCache
	internal   internalPeers
}

// New makes a network from validated settings. Connections from addresses that
// are not known get a small share, so that they cannot crowd out the rest.
func New(settings *Settings, known func(netip.Addr) bool, log *slog.Logger) *Network {
	n := &Network{
		OnLost:    func(Flow) {},
		Banned:    func(netip.Addr) bool { return false },
		Handshake: func(sip.Endpoint) Handshake { return Handshake{} },

		listen: settings.Listen, known: known, log: log,
		udp: map[netip.AddrPort]*udpSocket{}, listeners: map[Listen]net.Listener{},
	}
	n.pool = newConnectionPool(log, func(flow Flow) { n.OnLost(flow) })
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

func setOption(raw syscall.RawConn, level, option, value int) error {
	var setErr error
	controlErr := raw.Control(func(fd uintptr) { setErr = unix.SetsockoptInt(int(fd), level, option, value) })
	return errors.Join(controlErr, setErr)
}

// Run reads until ctx ends, and closes everything.
func (n *Network) Run(ctx context.Context) {
	var readers sync.WaitGroup
	for _, socket := range n.udp {
		readers.Go(func() { n.keepRunning(ctx, func() { n.readUDP(ctx, socket) }) })
	}
	for listen, listener := range n.listeners {
		readers.Go(func() { n.keepRunning(ctx, func() { n.accept(ctx, listen, listener) }) })
	}

	<-ctx.Done()
	n.closeSockets()
	readers.Wait()
	n.pool.shutDown()
	n.aliasPorts.release()
}

// keepRunning starts a socket's reader again if it panics.
func (n *Network) keepRunning(ctx context.Context, read func()) {
	fault.Edge.KeepRunning(ctx, n.log, func(context.Context) { read() })
}

// deliver hands a message up. A panic costs that message, and not those read with it or its connection.
func (n *Network) deliver(packet Packet) {
	_ = fault.Edge.Contain(n.log, func() { n.receive(packet) })
}

// CloseConnections drops every connection. They are opened again when needed.
func (n *Network) CloseConnections() { n.pool.closeAll() }

// Connections counts those that are open.
func (n *Network) Connections() int { return n.pool.count() }

func (n *Network) closeSockets() {
	for _, socket := range n.udp {
		_ = socket.conn.Close()
	}
	for _, listener := range n.listeners {
		_ = listener.Close()
	}
}

// Send writes a message and does not keep data. A request comes with failed, which is called
// from another goroutine if its connection ends before the response may have come.
func (n *Network) Send(flow Flow, data []byte, failed func(error)) error {
	switch flow.Remote.Transport {
	case sip.UDP:
		return n.sendUDP(flow, data)
	case sip.Internal:
		return n.internal.send(flow, data)
	default:
		return n.sendStream(flow, data, failed)
	}
}

// Ping keeps a NAT binding or a connection alive. It fails when the connection has gone.
func (n *Network) Ping(flow Flow) error {
	if flow.Remote.Transport == sip.UDP {
		return n.sendUDP(flow, []byte(ping))
	}

	s := n.pool.find(flow)
	if s == nil {
		return fmt.Errorf("the connection to %s has closed", flow.Remote)
	}
	return s.ping()
}

// Carried reports whether messages to a server from a socket took a connection that is now lost.
func (n *Network) Carried(lost Flow, to sip.Endpoint, socket netip.AddrPort) bool {
	if to.Addr != lost.Remote.Addr {
		return false
	}
	flow, err := n.Route(to, socket)
	if err != nil || flow.Local != lost.Local || flow.Remote != lost.Remote {
		return false
	}
	return !lost.Accepted || n.pool.find(flow) == nil
}
