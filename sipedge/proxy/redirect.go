package proxy

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"pbxmate/sipedge/sip"
)

// maxRedirects bounds the contacts that one target of a call is followed to.
const maxRedirects = 5

// redirection is a serial fork's recursion on a carrier's 3xx (RFC 3261 sections 16.5 and 16.7, step 4).
// The rules and the limits that let the call go to the target hold for its contacts too.
type redirection struct {
	pending []sip.URI // still to try, best first
	seen    []sip.URI // each is tried only once
	current sip.URI   // the request URI in use; zero before any redirect
	origin  sip.Endpoint
	outcome outcome // the 3xx, for a caller whose contacts all lead out of the trunk
}

var redirectLoop = outcome{
	status: sip.StatusLoopDetected, reason: "Too Many Redirects", cause: Rejected,
	detail: "the carrier's redirects did not end",
}

// isRedirect leaves out 305 and 380, whose contacts are not other places of the callee.
func (b *branch) isRedirect(o outcome) bool {
	rc := b.context
	movesCallee := o.status >= sip.StatusMultipleChoices && o.status <= sip.StatusMovedTemporarily
	return movesCallee && rc.initial.isOutbound() && rc.state == searching && !b.fork.failsOver(o)
}

// redirect goes on with the contacts of a 3xx. It does nothing if none can be the trunk's.
func (f *serialFork) redirect(o outcome, from sip.Endpoint) (followed bool) {
	contacts := slices.DeleteFunc(contactsByPreference(o.response), func(uri sip.URI) bool {
		_, numeric := uri.Endpoint()
		_, known := f.knownServer(uri, from)
		return !uri.IsSIP() || numeric && !known
	})
	if len(contacts) == 0 {
		return false
	}

	r := &f.redirection
	var fresh []sip.URI
	for _, uri := range contacts {
		if len(r.seen) < maxRedirects && !slices.Contains(r.seen, uri) {
			r.seen = append(r.seen, uri)
			fresh = append(fresh, uri)
		}
	}
	r.pending = append(fresh, r.pending...)
	r.origin, r.outcome = from, o
	f.endpoints = nil

	if len(r.pending) == 0 {
		f.context.considerResponse(redirectLoop, routeFailure)
	}
	f.advance()
	return true
}

// nextContact looks up the addresses of the next contact.
func (f *serialFork) nextContact() {
	r := &f.redirection
	contact := r.pending[0]
	r.current, r.pending = contact, r.pending[1:]
	r.current.Params = contact.Params.Without("maddr")

	if server, known := f.knownServer(contact, r.origin); known {
		f.contactResolved([]sip.Endpoint{server}, nil)
		return
	}
	f.lookUp(nextHopOf(r.current, r.origin), f.contactResolved)
}

// knownServer is the trunk's server that a contact leads to without DNS.
func (f *serialFork) knownServer(contact sip.URI, origin sip.Endpoint) (_ sip.Endpoint, known bool) {
	// A maddr comes before the host (RFC 3263 section 4).
	for _, host := range [...]string{strings.Trim(contact.Params.Value("maddr"), "[]"), contact.Host} {
		hop := nextHopOf(contact, origin)
		hop.Host = host
		if server, numeric := hop.Endpoint(); numeric && f.mayRedirectTo(server, origin) {
			return server, true
		}
	}

	// The trunk's domain is served by its gateways, wherever it would lead by itself.
	domain, port, _ := sip.ParseHostPort(f.target.Trunk.Domain)
	port = cmp.Or(port, origin.Transport.DefaultPort())
	inDomain := strings.EqualFold(contact.Host, domain) && (contact.Port == 0 || contact.Port == port)
	if inDomain && (contact.Scheme != "sips" || origin.Transport == sip.TLS) {
		return origin, true
	}
	return sip.Endpoint{}, false
}

func (f *serialFork) contactResolved(servers []sip.Endpoint, _ error) {
	r := &f.redirection
	f.endpoints = slices.DeleteFunc(slices.Clone(servers), func(server sip.Endpoint) bool {
		return !f.mayRedirectTo(server, r.origin)
	})

	if len(f.endpoints) == 0 {
		f.context.considerResponse(r.outcome, routeFailure)
	}
	for i := range f.endpoints {
		if !r.origin.Options.AddressSuffices { // else the contact too may show its address
			f.endpoints[i].Name = cmp.Or(f.endpoints[i].Name, r.origin.Name)
		}
	}
	f.advance()
}

// mayRedirectTo keeps the call and the credentials to the trunk's own servers, and to TLS if they began there.
func (f *serialFork) mayRedirectTo(server, origin sip.Endpoint) bool {
	p := f.context.proxy
	flow, err := p.layer.Wire.Route(server, f.target.Trunk.Socket)
	switch {
	case err != nil, server.Addr == flow.Local:
		return false
	case origin.Transport == sip.TLS && server.Transport != sip.TLS:
		return false
	default:
		return p.router.Admits(f.target.Trunk, server) && p.identify(server, nil).PBX == nil
	}
}

// nextHopOf keeps to the connection's transport for a contact that names none.
func nextHopOf(contact sip.URI, origin sip.Endpoint) sip.URI {
	if named, _ := contact.Transport(); named == 0 && origin.Transport != sip.UDP {
		contact.Params = contact.Params.With("transport", origin.Transport.String())
	}
	return contact
}

// contactsByPreference lists a response's contacts as request URIs, the highest q first (section 8.1.3.4).
func contactsByPreference(response *sip.Message) (uris []sip.URI) {
	var contacts []sip.Address
	for _, list := range response.Values("Contact") {
		for list != "" {
			var first string
			first, list = sip.CutList(list)
			if contact, err := sip.ParseAddress(first); err == nil {
				contacts = append(contacts, contact)
			}
		}
	}
	slices.SortStableFunc(contacts, func(a, b sip.Address) int { return cmp.Compare(preference(b), preference(a)) })

	for _, contact := range contacts {
		uri := contact.URI
		uri.Headers = ""
		uri.Params = uri.Params.Without("method")
		uris = append(uris, uri)
	}
	return uris
}

func preference(contact sip.Address) float64 {
	q, err := strconv.ParseFloat(contact.Params.Value("q"), 64)
	if err != nil {
		return 1
	}
	return q
}
