package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
)

const (
	connectTimeout = 10 * time.Second
	strangerLife   = 10 * time.Second
	// unackedTimeout closes a connection whose peer has vanished, before a transaction on it times out.
	unackedTimeout = 20 * time.Second
)

func (n *Network) openListener(config net.ListenConfig, network string, listen Listen) error {
	listener, err := config.Listen(context.Background(), network, listen.Addr.String())
	if err == nil {
		n.listeners[listen] = listener
	}
	return err
}

func (n *Network) accept(ctx context.Context, listen Listen, listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			if ctx.Err() != nil {
				return
			}
			n.log.Warn("accepting a connection failed, trying again", "socket", listen, "error", err)
			time.Sleep(100 * time.Millisecond)
			continue
		}

		panicked := fault.Edge.Contain(n.log, func() { n.admit(listen, conn) })
		if panicked != nil {
			_ = conn.Close()
		}
	}
}

// admit adds an accepted connection to the pool, or closes it when there is no room.
func (n *Network) admit(listen Listen, conn net.Conn) {
	remote := sip.Endpoint{Transport: listen.Transport, Addr: addrPort(conn.RemoteAddr())}
	settings := n.settings.Load()

	from, limit := fromPeer, settings.MaxConnections
	if !n.known(remote.Addr.Addr()) {
		from, limit = fromStranger, min(limit, maxStrangers)
	}

	run := func(ctx context.Context, s *stream) error {
		if from == fromStranger {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, strangerLife)
			defer cancel()
		}
		return n.serve(ctx, s, conn, func() *tls.Conn { return tls.Server(conn, settings.tls) })
	}
	if _, err := n.pool.start(Flow{Local: listen.Addr, Remote: remote}, from, limit, run); err != nil {
		n.Dropped.Add("too_many_connections")
		_ = conn.Close()
	}
}

func (n *Network) sendStream(flow Flow, data []byte, failed func(error)) error {
	if s := n.pool.find(flow.Remote); s != nil {
		return s.enqueue(data, failed)
	}

	remote := flow.Remote
	if flow.RedialPort != 0 {
		remote.Addr = netip.AddrPortFrom(remote.Addr.Addr(), flow.RedialPort)
		remote.Name = flow.RedialName
	}
	s, err := n.pool.start(Flow{Local: flow.Local, Remote: remote}, dialled, 0, n.dial)
	if err != nil {
		return err
	}
	return s.enqueue(data, failed)
}

func (n *Network) dial(ctx context.Context, s *stream) error {
	remote := s.flow.Remote
	local := net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.flow.Local.Addr(), 0))
	dialer := net.Dialer{Timeout: connectTimeout, LocalAddr: local}
	conn, err := dialer.DialContext(ctx, "tcp", remote.Addr.String())
	if err != nil {
		return err
	}

	return n.serve(ctx, s, conn, func() *tls.Conn {
		config := n.settings.Load().tls.Clone()
		config.ServerName = cmp.Or(remote.Name, remote.Addr.Addr().String())
		return tls.Client(conn, config)
	})
}

// serve runs a connection until it fails or ctx ends.
func (n *Network) serve(ctx context.Context, s *stream, conn net.Conn, secure func() *tls.Conn) error {
	plain := conn.(*net.TCPConn)
	defer plain.Close()
	defer context.AfterFunc(ctx, func() { _ = plain.Close() })()

	if raw, err := plain.SyscallConn(); err == nil {
		_ = setOption(raw, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(unackedTimeout.Milliseconds()))
	}

	if s.flow.Remote.Transport == sip.TLS {
		handshake, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		secured := secure()
		if err := secured.HandshakeContext(handshake); err != nil {
			n.Dropped.Add("tls_handshake")
			return err
		}
		conn = secured
	}
	return n.readAndWrite(s, conn)
}

// readAndWrite writes what is queued for as long as reading goes on.
func (n *Network) readAndWrite(s *stream, conn net.Conn) error {
	readEnded := make(chan error, 1)
	go func() {
		var err error
		panicked := fault.Edge.Contain(n.log, func() { err = n.readStream(s, conn) })
		readEnded <- cmp.Or(panicked, err)
	}()

	for {
		select {
		case <-s.wake:
			if err := s.flush(conn); err != nil {
				s.stop()
			}
		case err := <-readEnded:
			// What was refused, such as an oversized request, still gets its answer.
			_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
			_ = s.flush(conn)
			return err
		}
	}
}
