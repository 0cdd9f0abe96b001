package proxy

import (
	"slices"
	"strings"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
)

// tokenParam carries a token, in the edge's Record-Route and in its Via on a re-INVITE.
const tokenParam = "pm"

// recordRoute is the edge's Record-Route for one side to hold.
func (d *dialog) recordRoute(holder token.Side, invite renumbering) string {
	layer := d.proxy().layer
	hop := d.sealed.Hops[holder]
	if here, err := layer.Wire.Route(hop.Remote, hop.Local); err == nil {
		hop = here
	}

	return "<" + layer.URI(hop).String() + ";lr;" + tokenParam + "=" + d.seal(holder, invite) + ">"
}

// rewriteRecordRoute puts the caller's token in place of the callee's, in a
// response that makes or confirms the dialog (RFC 3261 section 16.7, step 8).
func (d *dialog) rewriteRecordRoute(response *sip.Message, calleeToken string, invite renumbering) {
	ours, above := findRecordRoute(response, calleeToken)
	if d.sealed.Outbound {
		d.learnCarrierHop(response, above)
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
	if ours, _ := findRecordRoute(response, token); ours >= 0 {
		response.Headers = slices.Delete(response.Headers, ours, ours+1)
	}
}

// findRecordRoute gives the index of the Record-Route that holds token, and of the one above it. Either may be -1.
func findRecordRoute(m *sip.Message, token string) (ours, above int) {
	above = -1
	for i, h := range m.Headers {
		if h.Kind != sip.RecordRoute {
			continue
		}
		if strings.Contains(h.Value(), token) {
			return i, above
		}
		above = i
	}
	return -1, above
}

// takeToken removes the edge's own Route from a request, and any before it (section 16.4).
// routed is false if the request had no Route at all.
func takeToken(request *sip.Message) (token string, routed bool) {
	uri, _ := sip.ParseURI(request.URI)
	token = uri.Params.Value(tokenParam)
	if token != "" {
		undoStrictRouting(request)
		return token, true
	}

	for token == "" && request.Index(sip.Route) >= 0 {
		routed = true
		token = request.Address(sip.Route).URI.Params.Value(tokenParam)
		request.Pop(sip.Route)
	}
	return token, routed
}

// undoStrictRouting follows a strict router, which put the edge's URI in the request line and the target last.
func undoStrictRouting(request *sip.Message) {
	for i, h := range slices.Backward(request.Headers) {
		if h.Kind == sip.Route {
			last, _ := sip.ParseAddress(h.Value())
			request.URI = last.URI.String()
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
