package proxy

import (
	"cmp"
	"slices"
	"strings"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// tokenParam carries a token, in the edge's Record-Route and in its Via on a re-INVITE.
const tokenParam = "pm"

// recordRoute is the edge's Record-Route for one side to hold.
func (d *dialog) recordRoute(holder token.Side, invite renumbering) string {
	own := d.proxy().layer.URI(d.viewpoint(holder))
	return "<" + own.String() + ";lr;" + tokenParam + "=" + d.seal(holder, invite) + ">"
}

// rewriteRecordRoute puts the caller's token in place of the callee's, in a
// response that makes or confirms the dialog (RFC 3261 section 16.7, step 8).
func (d *dialog) rewriteRecordRoute(response *sip.Message, calleeToken string, invite renumbering) {
	ours := d.findOwnRecordRoute(response, calleeToken)
	d.noteCallee(response, ours)
	if d.sealed.Outbound {
		d.learnCarrierHop(response, recordRouteAbove(response, ours))
	}

	value := d.recordRoute(token.Caller, invite)
	if ours >= 0 {
		response.Headers[ours].SetValue(value)
	} else {
		// The callee dropped it, but the caller at least must come back through the edge.
		response.Headers = append(response.Headers, sip.RecordRoute.Header(value))
	}
}

// removeRecordRoute takes the edge's Record-Route out of a response that makes no dialog.
func removeRecordRoute(response *sip.Message, token string) {
	if token == "" {
		return
	}
	if ours := findRecordRoute(response, token); ours >= 0 {
		response.Headers = slices.Delete(response.Headers, ours, ours+1)
	}
}

// findRecordRoute gives the index of the Record-Route that holds token, or -1.
func findRecordRoute(m *sip.Message, token string) int {
	return slices.IndexFunc(m.Headers, func(h sip.Header) bool {
		return h.Kind == sip.RecordRoute && strings.Contains(h.Value(), token)
	})
}

// findOwnRecordRoute also finds one whose token the callee damaged, by its address.
func (d *dialog) findOwnRecordRoute(response *sip.Message, calleeToken string) int {
	if ours := findRecordRoute(response, calleeToken); ours >= 0 {
		return ours
	}

	return slices.IndexFunc(response.Headers, func(h sip.Header) bool {
		return h.Kind == sip.RecordRoute && d.proxy().namesEdge(uriOf(h), d.sealed.Hops[token.Callee])
	})
}

// recordRouteAbove gives the index of the Record-Route before ours, or of the last if ours is -1. It may be -1 too.
func recordRouteAbove(m *sip.Message, ours int) int {
	for i, h := range slices.Backward(m.Headers) {
		if h.Kind == sip.RecordRoute && (ours < 0 || i < ours) {
			return i
		}
	}
	return -1
}

func uriOf(h sip.Header) sip.URI {
	address, _ := sip.ParseAddress(h.Value())
	return address.URI
}

// namesEdge reports whether a URI leads the peer of flow to the edge.
func (p *Proxy) namesEdge(uri sip.URI, flow transport.Flow) bool {
	port := cmp.Or(uri.Port, flow.Remote.Transport.DefaultPort())
	own := p.layer.URI(flow)
	if strings.EqualFold(uri.Host, own.Host) && port == own.Port {
		return true
	}

	named, numeric := uri.Endpoint()
	return numeric && named.Addr == flow.Local
}

// routeToken is the text of the token that a request shows, or "".
func routeToken(request *sip.Message) string {
	uri, _ := sip.ParseURI(request.URI)
	text := uri.Params.Value(tokenParam)

	for _, h := range request.Headers {
		if text == "" && h.Kind == sip.Route {
			text = uriOf(h).Params.Value(tokenParam)
		}
	}
	return text
}

// removeOwnRoute removes the edge's own Route from a request, and any before it (section 16.4).
// If it is damaged beyond recognition, all go.
func (p *Proxy) removeOwnRoute(request *sip.Message, arrival transport.Flow) {
	uri, _ := sip.ParseURI(request.URI)
	_, loose := uri.Params.Get("lr")
	if uri.Params.Value(tokenParam) != "" || loose && p.namesEdge(uri, arrival) {
		undoStrictRouting(request)
		return
	}

	hasToken := routeToken(request) != ""
	for ours := false; !ours && request.Index(sip.Route) >= 0; request.Pop(sip.Route) {
		route := request.Address(sip.Route).URI
		ours = route.Params.Value(tokenParam) != "" || !hasToken && p.namesEdge(route, arrival)
	}
}

// undoStrictRouting follows a strict router, which put the edge's URI in the request line and the target last.
func undoStrictRouting(request *sip.Message) {
	for i, h := range slices.Backward(request.Headers) {
		if h.Kind == sip.Route {
			request.URI = uriOf(h).String()
			request.Headers = slices.Delete(request.Headers, i, i+1)
			return
		}
	}
}

// applyRouteSet returns where the request says that it goes next.
// If that is a strict router, it also rearranges the request (section 16.6, step 6).
func applyRouteSet(request *sip.Message) sip.URI {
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
