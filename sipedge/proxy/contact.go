package proxy

import (
	"net/netip"
	"slices"
	"strings"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// innerParam holds the address that the edge's replaced in a Contact. It needs no seal:
// it only goes back into a request URI, which the peer could write as it likes anyway.
const innerParam = "pi"

// publishContact puts the edge's address in a PBX's Contact that the carrier at flow could not reach.
func (p *Proxy) publishContact(m *sip.Message, flow transport.Flow) {
	if m.Method == sip.REGISTER || sip.IsFailure(m.Status) { // there it is not the target of a dialog
		return
	}
	contact := m.Address(sip.Contact)
	inner, numeric := contact.URI.Endpoint()
	if !numeric {
		return
	}

	own := p.layer.URI(flow)
	if !hidesContact(own, flow, inner.Addr.Addr()) {
		return
	}

	uri := &contact.URI
	params := uri.Params.Without("transport").Without("maddr") + own.Params
	uri.Params = params.With(innerParam, packInner(*uri, inner.Addr.Addr()))
	uri.Host, uri.Port = own.Host, own.Port
	m.Set(sip.Contact, contact.String())
}

// hidesContact reports whether the peer of flow, which knows the edge as own, is outside the network of contact.
func hidesContact(own sip.URI, flow transport.Flow, contact netip.Addr) bool {
	edge, numeric := own.Endpoint()
	if !numeric {
		return true // a carrier that requires a name requires it here too
	}

	public, local, peer := edge.Addr.Addr(), flow.Local.Addr(), flow.Remote.Addr.Addr()
	behindNAT := public != local && !local.IsUnspecified()
	if behindNAT {
		return contact == local || !sip.IsPublic(contact)
	}
	return sip.IsPublic(public) && sip.IsPublic(peer) && !sip.IsPublic(contact)
}

// restoreContact gives a carrier's request the URI of the Contact that publishContact replaced.
// If the carrier dropped the parameter, the PBX's hop stands in for it.
func (d *dialog) restoreContact(request *sip.Message, arrival transport.Flow) {
	uri, _ := sip.ParseURI(request.URI)
	inner, ok := unpackInner(uri.Params.Value(innerParam))
	if !ok && !d.proxy().namesEdge(uri, arrival) {
		return
	}
	if !ok {
		pbx := d.sealed.Hops[d.sealed.PBXSide()].Remote.Addr
		inner = sip.URI{Host: pbx.Addr().String(), Port: pbx.Port()}
	}

	uri.Host, uri.Port = inner.Host, inner.Port
	uri.Params = inner.Params + uri.Params.Without("transport").Without(innerParam)
	request.URI = uri.String()
}

// packInner writes the address, the port as it was given, and any transport.
func packInner(uri sip.URI, addr netip.Addr) string {
	raw, _ := netip.AddrPortFrom(addr, uri.Port).MarshalBinary() // cannot fail
	if named, ok := sip.ParseTransport(uri.Params.Value("transport")); ok {
		raw = append(raw, byte(named))
	}
	return token.Caseless.EncodeToString(raw)
}

func unpackInner(text string) (inner sip.URI, ok bool) {
	const ipv4Size, ipv6Size = 4 + 2, 16 + 2
	raw, err := token.Caseless.DecodeString(strings.ToLower(text))
	size := len(raw) &^ 1
	if err != nil || size != ipv4Size && size != ipv6Size {
		return sip.URI{}, false
	}

	var socket netip.AddrPort
	_ = socket.UnmarshalBinary(raw[:size]) // the size is right
	inner = sip.URI{Host: socket.Addr().String(), Port: socket.Port()}
	for named := sip.UDP; named <= sip.TLS; named++ {
		if slices.Contains(raw[size:], byte(named)) {
			inner.Params = sip.Params(";transport=" + named.String())
		}
	}
	return inner, true
}

// publishContact is for a message that goes to that side of the dialog.
func (d *dialog) publishContact(m *sip.Message, to token.Side) {
	if to != d.sealed.PBXSide() && m.Index(sip.Contact) >= 0 {
		d.proxy().publishContact(m, d.viewpoint(to))
	}
}

// viewpoint is the flow that decides how a side knows the edge.
func (d *dialog) viewpoint(side token.Side) transport.Flow {
	p := d.proxy()
	hop := d.sealed.Hops[side]

	// A host that the carrier named sees the edge as the carrier does.
	if side != d.sealed.PBXSide() && d.sealed.Foreign && d.trunk != nil && len(d.trunk.Gateways) > 0 {
		servers, _ := p.resolver.Cached(d.trunk.Gateways[0].Address)
		if len(servers) > 0 && servers[0].Addr.Addr().Is4() == hop.Local.Addr().Is4() {
			hop.Remote.Addr = servers[0].Addr
		}
	}

	if here, err := p.layer.Wire.Route(hop.Remote, hop.Local); err == nil {
		return here
	}
	return hop
}

// publishAnswerContact is for a PBX's response to a carrier's request from outside any dialog.
func (b *branch) publishAnswerContact(response *sip.Message) {
	if rc := b.context; !rc.initial.isOutbound() {
		rc.proxy.publishContact(response, rc.server.Flow)
	}
}
