package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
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

// ErrConnectionLost ends a connection that was made, and that the peer then closed, reset or stopped serving.
var ErrConnectionLost = errors.New("the connection was lost")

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
	source := remote.Addr.Addr()

	// A banned source gets no handshake. A former peer does, since it may have a call, and its ban be forged.
	if listen.Transport == sip.TLS && !n.pool.hasServed(source) && n.Banned(source) {
		_ = conn.Close()
		return
	}

	from, limit := fromPeer, n.settings.Load().MaxConnections
	if !n.known(source) {
		from, limit = fromStranger, min(limit, maxStrangers)
	}

	run := func(ctx context.Context, s *stream) error {
		if from == fromStranger {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, strangerLife)
			defer cancel()
		}
		return n.serve(ctx, s, conn)
	}
	flow := Flow{Local: listen.Addr, Remote: remote, Accepted: true}
	if _, err := n.pool.start(flow, from, limit, run); err != nil {
		n.Dropped.Add("too_many_connections")
		_ = conn.Close()
	}
}

// serve runs a connection until it fails or ctx ends.
func (n *Network) serve(ctx context.Context, s *stream, conn net.Conn) error {
	plain := conn.(*net.TCPConn)
	defer plain.Close()
	defer context.AfterFunc(ctx, func() { _ = plain.Close() })()

	if raw, err := plain.SyscallConn(); err == nil {
		_ = setOption(raw, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(unackedTimeout.Milliseconds()))
	}

	flow := s.flow
	if flow.Remote.Transport == sip.TLS {
		secured, err := n.shakeHands(ctx, flow, plain)
		if err != nil {
			n.Dropped.Add("tls_handshake")
			return err
		}
		conn = secured
		if flow.Accepted {
			flow.Certificate = n.clientCertificate(flow.Remote.Addr, secured.ConnectionState().PeerCertificates)
		}
	}

	err := n.readAndWrite(s, conn, flow)
	cause := context.Cause(ctx)
	if errors.Is(cause, net.ErrClosed) { // by the edge itself
		return cause
	}
	return fmt.Errorf("%w: %w", ErrConnectionLost, cmp.Or(cause, err))
}

func (n *Network) shakeHands(ctx context.Context, flow Flow, plain net.Conn) (secured *tls.Conn, _ error) {
	settings := n.settings.Load()
	if flow.Accepted {
		secured = tls.Server(plain, settings.serverTLS(n.Handshake(flow.Remote)))
	} else {
		secured = tls.Client(plain, settings.clientTLS(flow.Remote))
	}

	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	return secured, secured.HandshakeContext(ctx)
}

// readAndWrite writes what is queued for as long as reading goes on. What is read comes with flow.
func (n *Network) readAndWrite(s *stream, conn net.Conn, flow Flow) error {
	readEnded := make(chan error, 1)
	go func() {
		var err error
		panicked := fault.Edge.Contain(n.log, func() { err = n.readStream(s, conn, flow) })
		readEnded <- cmp.Or(panicked, err)
	}()

	var check <-chan time.Time // nil while the peer owes nothing
	for {
		select {
		case <-s.wake:
			if err := s.flush(conn); err != nil {
				s.stop(err)
			}
		case <-check:
			check = nil
			s.checkSilence()
		case err := <-readEnded:
			// What was refused, such as an oversized request, still gets its answer.
			_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
			_ = s.flush(conn)
			return err
		}

		if check == nil && s.isOwedAnswer() {
			check = time.After(silenceCheck)
		}
	}
}
