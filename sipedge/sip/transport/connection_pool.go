package transport

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"

	"pbxmate/internal/fault"
	"pbxmate/internal/wake"
	"pbxmate/sipedge/sip"
)

// opener is who opened a connection. Each has a limit of its own, so that none can crowd out another.
type opener uint8

const (
	dialled      opener = iota // the edge itself, without a limit
	fromPeer                   // an address in the configuration
	fromStranger               // any other address
)

const (
	maxStrangers = 64
	maxServed    = 1 << 16
)

var errTooManyConnections = errors.New("too many connections")

// streamRunner connects a stream and serves it, until it fails or ctx ends.
type streamRunner func(ctx context.Context, s *stream) error

// ends are those of a connection, with the edge's listener in place of the port that it dialled from.
type ends struct {
	local, remote netip.AddrPort
	transport     sip.Transport
}

func endsOf(flow Flow) ends { return ends{flow.Local, flow.Remote.Addr, flow.Remote.Transport} }

// connectionPool is the open connections, by both of their ends (RFC 3261 section 18). Several have the
// same ends when a peer dials in from the port that it listens on, or a TLS server is dialled by two names.
type connectionPool struct {
	log     *slog.Logger
	lost    func(Flow) // told of each connection with a peer that ends in ErrConnectionLost
	running sync.WaitGroup

	mu     sync.Mutex
	byEnds map[ends][]*stream                     // the oldest first
	open   [fromStranger + 1]map[*stream]struct{} // the same, by opener
	served map[netip.Addr]bool                    // the peers that have had a connection
	closed bool
}

func newConnectionPool(log *slog.Logger, lost func(Flow)) *connectionPool {
	p := &connectionPool{log: log, lost: lost, byEnds: map[ends][]*stream{}, served: map[netip.Addr]bool{}}
	for from := range p.open {
		p.open[from] = map[*stream]struct{}{}
	}
	return p
}

func (p *connectionPool) find(flow Flow) *stream {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.choose(flow)
}

// choose prefers the flow's own connection. Another will do for the way back to a peer, and over TCP.
// A new request over TLS takes only a connection whose certificate was checked for it (RFC 5923 section 9).
func (p *connectionPool) choose(flow Flow) (other *stream) {
	mayShare := flow.RedialPort != 0 || flow.Remote.Transport == sip.TCP
	for _, s := range slices.Backward(p.byEnds[endsOf(flow)]) {
		if s.flow.Accepted == flow.Accepted && s.flow.Remote == flow.Remote {
			return s
		}
		if mayShare && other == nil {
			other = s
		}
	}
	return other
}

func (p *connectionPool) hasServed(addr netip.Addr) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.served[addr]
}

// start adds a stream and runs it. A dial joins a stream that is already there, and is never refused.
func (p *connectionPool) start(flow Flow, from opener, limit int, run streamRunner) (*stream, error) {
	p.mu.Lock()
	defer p.mu.Unlock()

	switch existing := p.choose(flow); {
	case existing != nil && from == dialled:
		return existing, nil
	case p.closed:
		return nil, net.ErrClosed
	case from != dialled && len(p.open[from]) >= limit:
		return nil, errTooManyConnections
	}

	ctx, stop := context.WithCancelCause(context.Background())
	s := &stream{flow: flow, stop: stop, wake: wake.New()}
	p.byEnds[endsOf(flow)] = append(p.byEnds[endsOf(flow)], s)
	p.open[from][s] = struct{}{}
	if from != fromStranger && len(p.served) < maxServed {
		p.served[flow.Remote.Addr.Addr()] = true
	}

	p.running.Go(func() {
		var err error
		panicked := fault.Edge.Contain(p.log, func() { err = run(ctx, s) })
		p.end(s, from, cmp.Or(panicked, err))
	})
	return s, nil
}

// end removes a stream, and then tells those who used it, so that they find the next one.
func (p *connectionPool) end(s *stream, from opener, err error) {
	s.stop(err)
	p.remove(s, from)
	senders := s.close(err)

	if from != fromStranger && errors.Is(err, ErrConnectionLost) {
		_ = fault.Edge.Contain(p.log, func() { p.lost(s.flow) })
	}
	for _, sender := range senders {
		_ = fault.Edge.Contain(p.log, func() { sender.failed(err) })
	}
}

func (p *connectionPool) remove(s *stream, from opener) {
	p.mu.Lock()
	defer p.mu.Unlock()

	delete(p.open[from], s)
	key := endsOf(s.flow)
	p.byEnds[key] = slices.DeleteFunc(p.byEnds[key], func(other *stream) bool { return other == s })
	if len(p.byEnds[key]) == 0 {
		delete(p.byEnds, key)
	}
}

func (p *connectionPool) count() (count int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, streams := range p.open {
		count += len(streams)
	}
	return count
}

func (p *connectionPool) closeAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, streams := range p.open {
		for s := range streams {
			s.stop(net.ErrClosed)
		}
	}
}

// shutDown closes all connections for good, and waits for them.
func (p *connectionPool) shutDown() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()

	p.closeAll()
	p.running.Wait()
}
