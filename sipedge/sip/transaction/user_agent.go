package transaction

import (
	"context"
	"net/netip"

	"pbxmate/sipedge/sip"
)

type result struct {
	response *sip.Message
	err      error
}

// waiter hands the end of a transaction to another goroutine.
type waiter chan result

func (w waiter) Response(response *sip.Message) {
	if sip.IsFinal(response.Status) {
		w <- result{response: response}
	}
}

func (w waiter) Failed(err error) { w <- result{err: err} }

// Send sends a request of the edge's own, other than INVITE, and waits for its final response.
// A socket that is not valid leaves the choice to the network.
func (l *Layer) Send(
	ctx context.Context, request *sip.Message, to sip.Endpoint, socket netip.AddrPort,
) (*sip.Message, error) {
	flow, err := l.Wire.Route(to, socket)
	if err != nil {
		return nil, err
	}

	request = request.Clone()
	loop := l.Loop(request.Get(sip.CallID))
	done := make(waiter, 1)
	var client *Client
	loop.Post(func() {
		if err := loop.contain(func() { client = loop.Start(request, flow, "", done) }); err != nil {
			done.Failed(err)
		}
	})

	select {
	case r := <-done:
		return r.response, r.err
	case <-ctx.Done():
		loop.Post(func() {
			if client != nil {
				client.finish(clientTerminated)
			}
		})
		return nil, ctx.Err()
	}
}

// Contact is the edge's own URI, as a peer must use it.
func (l *Layer) Contact(to sip.Endpoint, socket netip.AddrPort) (sip.URI, error) {
	flow, err := l.Wire.Route(to, socket)
	if err != nil {
		return sip.URI{}, err
	}
	return l.URI(flow), nil
}

// Ping sends a keepalive. It fails when the connection has gone.
func (l *Layer) Ping(to sip.Endpoint, socket netip.AddrPort) error {
	flow, err := l.Wire.Route(to, socket)
	if err != nil {
		return err
	}
	return l.Wire.Ping(flow)
}
