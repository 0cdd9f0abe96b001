package send

import (
	"context"
	"slices"

	"pbxmate/sipedge/sip"
)

// Like a call, a request on a registered trunk goes first to the server that holds the binding.

func (c *Client) putBoundPeerFirst(ctx context.Context, peers []peer) {
	if len(peers) < 2 || !peers[0].binding.Server.Addr.IsValid() {
		return
	}

	moveToFront(peers, func(p peer) bool {
		servers, _ := c.Resolve(ctx, p.address) // it is reported in that peer's turn
		return slices.ContainsFunc(servers, p.binding.IsAt)
	})
}

func moveToFront[T any](list []T, matches func(T) bool) {
	if i := slices.IndexFunc(list, matches); i > 0 {
		found := list[i]
		copy(list[1:], list[:i])
		list[0] = found
	}
}

// prepareForTrunk gives the request what the peer's trunk asks for, and returns the server with its options.
func (p *peer) prepareForTrunk(request *sip.Message, server sip.Endpoint) sip.Endpoint {
	if p.trunk == nil {
		return server
	}

	if request.Header("User-Agent") == "" {
		p.trunk.SetUserAgent(request)
	}
	p.trunk.AddServiceRoute(request, p.binding, server)
	return p.trunk.Server(server)
}
