package proxy

import (
	"cmp"
	"slices"
	"strings"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
)

// A proxy needs no remote target or route set, since each request brings its own.
// The edge keeps them (RFC 3261 section 12.1) only to send a BYE of its own.

// party is how a request reaches one side of a dialog from the edge.
type party struct {
	Target string `json:"target,omitempty"` // the URI of its Contact
	Routes string `json:"routes,omitempty"` // the proxies between the edge and it, as one Route header
	CSeq   uint32 `json:"cseq,omitempty"`   // the highest that it was sent; kept only for the PBX
}

// noteTarget takes the Contact of a message that the party sent (section 12.2).
func (p *party) noteTarget(m *sip.Message) {
	uri := m.Get(sip.Contact)
	if _, bracketed, found := strings.Cut(uri, "<"); found && !strings.Contains(uri, `"`) {
		uri, _, _ = strings.Cut(bracketed, ">")
	} else if uri != "" {
		uri = m.Address(sip.Contact).URI.String()
	}

	if uri != "" && uri != p.Target {
		p.Target = strings.Clone(uri)
	}
}

// completeFrom takes what another node knew, and keeps what has been learned since.
func (p *party) completeFrom(known party) {
	*p = party{Target: cmp.Or(p.Target, known.Target), Routes: known.Routes, CSeq: max(p.CSeq, known.CSeq)}
}

func valuesOf(headers []sip.Header, kind sip.Kind) (values []string) {
	for _, h := range headers {
		if h.Kind == kind {
			values = append(values, h.Value())
		}
	}
	return values
}

func joinRoutes(routes []string) string { return strings.Clone(strings.Join(routes, ", ")) }

// noteCaller reads the request that begins the dialog, as it was received (section 12.1.1).
func (d *dialog) noteCaller(request *sip.Message) {
	caller := &d.parties[token.Caller]
	caller.noteTarget(request)
	caller.Routes = joinRoutes(valuesOf(request.Headers, sip.RecordRoute))

	number, _ := request.CSeq()
	d.parties[token.Callee].CSeq = max(d.parties[token.Callee].CSeq, number)
	d.noteIdentities(request, token.Caller)
}

// noteCallee reads a response, whose Record-Route at index ours is the edge's (section 12.1.2).
func (d *dialog) noteCallee(response *sip.Message, ours int) {
	beyond := response.Headers
	if ours >= 0 {
		beyond = beyond[:ours]
	}
	routes := valuesOf(beyond, sip.RecordRoute)
	slices.Reverse(routes)

	callee := &d.parties[token.Callee]
	callee.noteTarget(response)
	callee.Routes = joinRoutes(routes)
}

// noteIdentities keeps From and To, unless the dialog has them already for each side.
func (d *dialog) noteIdentities(m *sip.Message, requester token.Side) {
	if d.identities[token.Caller] == (token.Identities{}) {
		d.commonIdentities = identitiesOf(m, requester)
	}
}

// noteRequest follows a request within the dialog, after the edge's own Route has been removed from it.
func (d *dialog) noteRequest(request *sip.Message, from token.Side) {
	if request.Method == sip.BYE {
		return
	}

	receiver := &d.parties[from.Other()]
	if receiver.Target == "" { // the dialog was restored from a token
		receiver.Target = strings.Clone(request.URI)
		receiver.Routes = joinRoutes(valuesOf(request.Headers, sip.Route))
	}
	if number, method := request.CSeq(); method != sip.ACK {
		receiver.CSeq = max(receiver.CSeq, number)
	}
}

// noteTargetRefresh takes both Contacts of a re-INVITE or an UPDATE that succeeded (section 12.2, RFC 6141 section 4).
func (d *dialog) noteTargetRefresh(request, response *sip.Message, from token.Side) {
	d.parties[from].noteTarget(request)
	d.parties[from.Other()].noteTarget(response)
}
