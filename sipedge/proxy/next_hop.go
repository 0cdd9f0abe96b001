package proxy

import (
	"net/netip"
	"strings"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trunk"
)

// A dialog's requests go to the hops that were sealed when it began, never to
// wherever a Route says. That is what keeps the edge from being an open relay.

// nextHop is where a request for that side goes. Only a hop of the trunk may be given the trunk's credentials.
func (d *dialog) nextHop(side token.Side, m *sip.Message, next sip.URI) (hop transport.Flow, ofTrunk bool, err error) {
	p := d.proxy()
	hop = d.sealed.Hops[side]
	ofTrunk = !d.sealed.Foreign

	// The carrier may have moved the call with a new Contact (RFC 3261 section 12.2).
	if t := d.currentTrunk(); side != d.sealed.PBXSide() && t != nil {
		if moved, ok := p.movedHop(hop, next, m); ok && p.router.Admits(t, moved.Remote) {
			hop = moved
			ofTrunk = true
		}
		hop = withTrunkOptions(hop, t)
	}

	// The sealed socket may be another node's.
	here, err := p.layer.Wire.Route(hop.Remote, hop.Local)
	hop.Local, hop.Alias = here.Local, here.Alias
	return hop, ofTrunk, err
}

// withTrunkOptions gives a stored hop what is never stored. If the carrier dialled in, they are for dialling back.
func withTrunkOptions(hop transport.Flow, t *trunk.Trunk) transport.Flow {
	if hop.RedialPort == 0 {
		hop.Remote = t.Server(hop.Remote)
		return hop
	}

	redial := hop.Remote
	redial.Name = hop.RedialName
	redial = t.Server(redial)
	hop.RedialName, hop.Remote.Options = redial.Name, redial.Options
	return hop
}

// trusts reports whether a message from there can be from that side of the dialog.
func (p *Proxy) trusts(sealed *token.Dialog, side token.Side, from sip.Endpoint, m *sip.Message) bool {
	switch {
	case sameHost(from, sealed.Hops[side].Remote):
		return true
	case side == sealed.PBXSide():
		return p.identify(from, m).PBX != nil
	default:
		t := p.router.Trunk(sealed.Trunk)
		return t != nil && p.router.Admits(t, from)
	}
}

// sameHost never takes a peer on the network for this process, whatever its address.
func sameHost(a, b sip.Endpoint) bool {
	return a.Addr.Addr() == b.Addr.Addr() && (a.Transport == sip.Internal) == (b.Transport == sip.Internal)
}

// hopBack is the way to the sender of a request. t is its trunk, or nil for a PBX.
func hopBack(in *transaction.Incoming, t *trunk.Trunk) transport.Flow {
	hop := in.ResponseFlow()
	if hop.Remote.Transport != sip.TLS || hop.RedialName != "" {
		return hop
	}

	// A new connection needs a name to verify, and the peer's own connection gave none.
	names := []sip.URI{{Host: in.Request.TopVia().Host}}
	if t != nil {
		names = append(names, t.Gateways[0].Address)
	}
	for _, name := range names {
		if _, numeric := name.Endpoint(); !numeric {
			hop.RedialName = strings.Clone(name.Host)
		}
	}
	return hop
}

// followReconnection moves a side's hop to the connection that its request came on.
func (d *dialog) followReconnection(in *transaction.Incoming, side token.Side) {
	if in.Flow.Remote.Transport == sip.UDP || in.Flow.Remote == d.sealed.Hops[side].Remote {
		return
	}

	var t *trunk.Trunk
	if side != d.sealed.PBXSide() {
		t = d.currentTrunk()
	}
	d.sealed.Hops[side] = hopBack(in, t)
}

// learnCarrierHop takes the carrier's hop from the message with which it joins the dialog
// (section 12.1): from the Record-Route at index nearest, or from its Contact when that is negative.
func (d *dialog) learnCarrierHop(m *sip.Message, nearest int) {
	named := m.Address(sip.Contact)
	if nearest >= 0 {
		named, _ = sip.ParseAddress(m.Headers[nearest].Value())
	}

	p := d.proxy()
	hop := &d.sealed.Hops[d.sealed.PBXSide().Other()]
	next, moved := p.movedHop(*hop, named.URI, m)
	if !moved {
		return
	}

	if next.Remote.Addr.Addr() != hop.Remote.Addr.Addr() {
		d.sealed.Foreign = true
	}
	if d.sealed.Foreign && d.trunk != nil && p.router.Admits(d.trunk, next.Remote) {
		d.sealed.Foreign = false
	}
	*hop = next
}

// movedHop is a carrier's hop at the URI, if that can be reached the same way. The hop stays
// for a name or a connection, and for an address that shows only a NAT or leads back in.
func (p *Proxy) movedHop(hop transport.Flow, uri sip.URI, m *sip.Message) (_ transport.Flow, moved bool) {
	to, numeric := uri.Endpoint()
	switch {
	case !numeric, to == hop.Remote:
	case to.Transport != sip.UDP, hop.Remote.Transport != sip.UDP:
	case !reachableAlike(hop.Remote.Addr.Addr(), to.Addr.Addr()):
	case p.namesEdge(uri, hop):
	case p.identify(to, m).PBX != nil:
	default:
		hop.Remote = to
		return hop, true
	}
	return hop, false
}

// reachableAlike reports whether next is a host's address of the same family and scope as current.
func reachableAlike(current, next netip.Addr) bool {
	sameScope := next.IsLoopback() == current.IsLoopback() && sip.IsPrivate(next) == sip.IsPrivate(current)
	isHost := next.IsGlobalUnicast() || next.IsLoopback()
	return next.Is4() == current.Is4() && sameScope && isHost
}
