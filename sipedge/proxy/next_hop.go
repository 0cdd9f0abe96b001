package proxy

import (
	"slices"
	"strings"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trunk"
)

// A dialog's requests go to the hops that were sealed when it began, never to
// wherever a Route says. That is what keeps the edge from being a relay.

// trusts reports whether a message from there can be from that side of the dialog.
func (p *Proxy) trusts(d *token.Dialog, side token.Side, from sip.Endpoint, m *sip.Message) bool {
	switch {
	case from.Addr.Addr() == d.Hops[side].Remote.Addr.Addr() && (from.Transport == sip.Internal) == (d.Hops[side].Remote.Transport == sip.Internal):
		return true
	case side == pbxSide(d):
		return p.identify(from, m).PBX != nil
	default:
		t := p.Router.Trunk(d.Trunk)
		return t != nil && p.Router.Admits(t, from)
	}
}

// hopBack is the way to the sender of a request. t is its trunk, or nil for a PBX.
func hopBack(in *transaction.Incoming, t *trunk.Trunk) transport.Flow {
	hop := in.Back()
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

// redirect moves a carrier's hop to the URI, if that can be reached the same way. It stays
// for a name or a connection, and for an address that shows only a NAT or leads back in.
func (p *Proxy) redirect(hop transport.Flow, uri sip.URI, m *sip.Message) (_ transport.Flow, moved bool) {
	to, numeric := uri.Endpoint()
	if !numeric || to == hop.Remote || to.Transport != sip.UDP || hop.Remote.Transport != sip.UDP {
		return hop, false
	}
	was, now := hop.Remote.Addr.Addr(), to.Addr.Addr()
	if now.Is4() != was.Is4() || now.IsLoopback() != was.IsLoopback() || now.IsPrivate() != was.IsPrivate() ||
		!now.IsGlobalUnicast() && !now.IsLoopback() || to.Addr == hop.Local || to.Addr == p.Layer.Wire.Advertised(hop) ||
		p.identify(to, m).PBX != nil {
		return hop, false
	}
	hop.Remote = to
	return hop, true
}

// follow takes the carrier's hop from the message with which it joins the dialog: from
// the Record-Route at index nearest, or from its Contact when that is negative.
func (d *dialog) follow(m *sip.Message, nearest int) {
	named := m.Address(sip.Contact)
	if nearest >= 0 {
		named, _ = sip.ParseAddress(m.Headers[nearest].Value())
	}
	s, hop := d.call.shard, &d.Hops[pbxSide(&d.Dialog).Other()]
	if next, moved := s.redirect(*hop, named.URI, m); moved {
		sameHost := next.Remote.Addr.Addr() == hop.Remote.Addr.Addr()
		*hop, d.Foreign = next, (d.Foreign || !sameHost) && (d.trunk == nil || !s.Router.Admits(d.trunk, next.Remote))
	}
}

// hopFor is where a request for that side goes, and whether it may be given the trunk's credentials.
func (d *dialog) hopFor(side token.Side, request *sip.Message, next sip.URI) (hop transport.Flow, ours bool, err error) {
	s := d.call.shard
	hop, ours = d.Hops[side], !d.Foreign
	if t := d.currentTrunk(); side != pbxSide(&d.Dialog) && t != nil {
		// The carrier may have moved the call with a new Contact.
		if moved, ok := s.redirect(hop, next, request); ok && s.Router.Admits(t, moved.Remote) {
			hop, ours = moved, true
		}
	}
	// The sealed socket may be another node's.
	here, err := s.Layer.Wire.Route(hop.Remote, hop.Local)
	hop.Local = here.Local
	return hop, ours, err
}

// tokenParam carries a token, in the edge's Record-Route and in its Via on a re-INVITE.
const tokenParam = "pm"

func (d *dialog) recordRoute(holder token.Side, invite renumbering) string {
	hop := d.Hops[holder]
	if here, err := d.call.shard.Layer.Wire.Route(hop.Remote, hop.Local); err == nil {
		hop = here
	}
	return "<" + d.call.shard.Layer.URI(hop).String() + ";lr;" + tokenParam + "=" + d.token(holder, invite) + ">"
}

// takeToken removes the edge's own Route from a request, and any before it.
func takeToken(request *sip.Message) (token string, routed bool) {
	if uri, _ := sip.ParseURI(request.URI); uri.Params.Value(tokenParam) != "" {
		// A strict router put our URI in the request line, and the target last.
		for i, h := range slices.Backward(request.Headers) {
			if h.Kind == sip.Route {
				last, _ := sip.ParseAddress(h.Value())
				request.URI, request.Headers = last.URI.String(), slices.Delete(request.Headers, i, i+1)
				break
			}
		}
		return uri.Params.Value(tokenParam), true
	}
	for token == "" && request.Index(sip.Route) >= 0 {
		token, routed = request.Address(sip.Route).URI.Params.Value(tokenParam), true
		request.Pop(sip.Route)
	}
	return token, routed
}

// nextURI is where the request says that it goes next. For a strict router, it also rearranges the request.
func nextURI(request *sip.Message) sip.URI {
	if request.Index(sip.Route) < 0 {
		uri, _ := sip.ParseURI(request.URI)
		return uri
	}
	uri := request.Address(sip.Route).URI
	if _, loose := uri.Params.Get("lr"); !loose {
		request.Pop(sip.Route)
		request.Headers = append(request.Headers, sip.Route.Header("<"+request.URI+">"))
		request.URI = uri.String()
	}
	return uri
}

// findRecordRoute gives the index of the Record-Route that holds token, and of the one above it. Either may be -1.
func findRecordRoute(m *sip.Message, token string) (ours, above int) {
	above = -1
	for i, h := range m.Headers {
		if h.Kind == sip.RecordRoute {
			if strings.Contains(h.Value(), token) {
				return i, above
			}
			above = i
		}
	}
	return -1, above
}

// establish puts the caller's token in place of the callee's, in a response that makes or confirms the dialog.
func (d *dialog) establish(response *sip.Message, calleeToken string, invite renumbering) {
	ours, above := findRecordRoute(response, calleeToken)
	if d.Outbound {
		d.follow(response, above)
	}
	if value := d.recordRoute(token.Caller, invite); ours >= 0 {
		response.Headers[ours].SetValue(value)
	} else {
		// The callee dropped it, but the caller at least must come back through the edge.
		response.Headers = append(response.Headers, sip.RecordRoute.Header(value))
	}
}

// withdraw removes the edge's Record-Route from a response that makes no dialog.
func withdraw(response *sip.Message, token string) {
	if token == "" {
		return
	}
	if ours, _ := findRecordRoute(response, token); ours >= 0 {
		response.Headers = slices.Delete(response.Headers, ours, ours+1)
	}
}
