package transport

import (
	"context"
	"errors"
	"net"
	"sync"

	"pbxmate/sipedge/sip"
)

// opener is who opened a connection.
type opener uint8

const (
	dialled opener = iota
	fromPeer
	fromStranger
)

const maxStrangers = 64

var errTooManyConnections = errors.New("too many connections")

// streamPool is the open connections, by their far end.
type streamPool struct {
	mu      sync.Mutex
	open    map[sip.Endpoint]*stream
	counts  [fromStranger + 1]int
	closed  bool
	running sync.WaitGroup
}

func (p *streamPool) find(remote sip.Endpoint) *stream {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.open[remote]
}

// start adds a stream and runs it. A dial joins a stream that is already there, and is never refused.
func (p *streamPool) start(flow Flow, from opener, limit int, run func(context.Context, *stream) error) (*stream, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if existing := p.open[flow.Remote]; existing != nil && from == dialled {
		return existing, nil
	}
	if p.closed {
		return nil, net.ErrClosed
	}
	if from != dialled && p.counts[from] >= limit {
		return nil, errTooManyConnections
	}
	ctx, stop := context.WithCancel(context.Background())
	s := &stream{flow: flow, stop: stop, wake: make(chan struct{}, 1)}
	p.open[flow.Remote] = s
	p.counts[from]++
	p.running.Go(func() {
		err := run(ctx, s)
		stop()
		p.mu.Lock()
		if p.counts[from]--; p.open[flow.Remote] == s {
			delete(p.open, flow.Remote)
		}
		p.mu.Unlock()
		s.fail(err)
	})
	return s, nil
}

// CloseConnections drops every connection. They are opened again when needed.
func (n *Network) CloseConnections() { n.streams.closeAll(false) }

// Connections counts those that are open.
func (n *Network) Connections() int {
	n.streams.mu.Lock()
	defer n.streams.mu.Unlock()
	return len(n.streams.open)
}

func (p *streamPool) closeAll(forGood bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = p.closed || forGood
	for _, s := range p.open {
		s.stop()
	}
}

func (p *streamPool) shutDown() {
	p.closeAll(true)
	p.running.Wait()
}
