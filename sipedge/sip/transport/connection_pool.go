package transport

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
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

const maxStrangers = 64

var errTooManyConnections = errors.New("too many connections")

// streamRunner connects a stream and serves it, until it fails or ctx ends.
type streamRunner func(ctx context.Context, s *stream) error

// connectionPool is the open connections, by their far end (RFC 3261 section 18).
type connectionPool struct {
	log     *slog.Logger
	running sync.WaitGroup

	mu     sync.Mutex
	newest map[sip.Endpoint]*stream               // the one that messages to a far end take
	open   [fromStranger + 1]map[*stream]struct{} // all of them, by opener
	closed bool
}

func newConnectionPool(log *slog.Logger) *connectionPool {
	p := &connectionPool{log: log, newest: map[sip.Endpoint]*stream{}}
	for from := range p.open {
		p.open[from] = map[*stream]struct{}{}
	}
	return p
}

func (p *connectionPool) find(remote sip.Endpoint) *stream {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.newest[remote]
}

// start adds a stream and runs it. A dial joins a stream that is already there, and is never refused.
func (p *connectionPool) start(flow Flow, from opener, limit int, run streamRunner) (*stream, error) {
	p.mu.Lock()
	defer p.mu.Unlock()

	switch existing := p.newest[flow.Remote]; {
	case existing != nil && from == dialled:
		return existing, nil
	case p.closed:
		return nil, net.ErrClosed
	case from != dialled && len(p.open[from]) >= limit:
		return nil, errTooManyConnections
	}

	ctx, stop := context.WithCancel(context.Background())
	s := &stream{flow: flow, stop: stop, wake: wake.New()}
	p.newest[flow.Remote] = s
	p.open[from][s] = struct{}{}

	p.running.Go(func() {
		var err error
		panicked := fault.Edge.Contain(p.log, func() { err = run(ctx, s) })
		p.end(s, from, cmp.Or(panicked, err))
	})
	return s, nil
}

// end removes a stream, and then tells the senders of all that was not written.
func (p *connectionPool) end(s *stream, from opener, err error) {
	s.stop()

	p.mu.Lock()
	delete(p.open[from], s)
	if p.newest[s.flow.Remote] == s {
		delete(p.newest, s.flow.Remote)
	}
	p.mu.Unlock()

	waiting := s.close(err)
	for _, failed := range waiting {
		_ = fault.Edge.Contain(p.log, func() { failed(err) })
	}
}

func (p *connectionPool) count() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.newest)
}

func (p *connectionPool) closeAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, streams := range p.open {
		for s := range streams {
			s.stop()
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
