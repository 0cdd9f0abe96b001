package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

func (n *Network) sendStream(flow Flow, data []byte, failed func(error)) error {
	if s := n.pool.find(flow); s != nil {
		return s.enqueue(data, failed)
	}

	fresh := Flow{Local: flow.Local, Remote: flow.Remote, Alias: n.lacksListener(flow)}
	if flow.RedialPort != 0 {
		fresh.Remote.Addr = netip.AddrPortFrom(flow.Remote.Addr.Addr(), flow.RedialPort)
		fresh.Remote.Name = flow.RedialName
	}
	s, err := n.pool.start(fresh, dialled, 0, n.dial)
	if err != nil {
		return err
	}
	return s.enqueue(data, failed)
}

func (n *Network) dial(ctx context.Context, s *stream) error {
	var port uint16
	if s.flow.Alias {
		port = n.aliasPorts.of(s.flow)
	}

	conn, err := connect(ctx, s.flow, port)
	if port != 0 && (errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.EADDRINUSE)) {
		conn, err = connect(ctx, s.flow, 0) // the Via's alias still leads the peer to it
	}
	if err != nil {
		return err
	}
	return n.serve(ctx, s, conn)
}

// connect dials from a port of aliasPorts, or from any for 0.
func connect(ctx context.Context, flow Flow, port uint16) (net.Conn, error) {
	local := net.TCPAddrFromAddrPort(netip.AddrPortFrom(flow.Local.Addr(), port))
	dialer := net.Dialer{Timeout: connectTimeout, LocalAddr: local}
	if port != 0 {
		dialer.Control = func(_, _ string, raw syscall.RawConn) error {
			return setOption(raw, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
		}
	}

	conn, err := dialer.DialContext(ctx, "tcp", flow.Remote.Addr.String())
	if err == nil && port != 0 {
		_ = conn.(*net.TCPConn).SetLinger(0) // or its remains would keep the next connection from the port
	}
	return conn, err
}
