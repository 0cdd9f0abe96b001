package proxy

import (
	"cmp"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// addressToTrunk gives a request the URI, From and To that the trunk requires.
func addressToTrunk(request *sip.Message, t *trunk.Trunk, dialled sip.URI, number string) {
	target := inDomain(dialled, t.Domain)
	if number != dialled.Number() {
		target = target.WithNumber(number)
	}
	request.URI = target.String()

	caller := request.Address(sip.From)
	anonymous := caller.URI.Host == "anonymous.invalid" // RFC 3323 section 4.1.1.3
	from := caller
	if t.FromUser != "" {
		from.URI = inDomain(sip.URI{User: sip.EscapeUser(t.FromUser)}, cmp.Or(t.FromDomain, t.Domain))
	} else if !anonymous {
		from.URI = inDomain(caller.URI, cmp.Or(t.FromDomain, t.Domain))
	}
	setDisplayName(&from, t.FromName)
	request.Set(sip.From, from.String())

	to := request.Address(sip.To)
	to.URI = target
	if request.Method == sip.REGISTER {
		to.URI = from.URI
	}
	setDisplayName(&to, t.ToName)
	request.Set(sip.To, to.String())

	t.SetUserAgent(request)
	if t.AssertedIdentity && request.Header("P-Asserted-Identity") == "" && !anonymous {
		asserted := sip.Address{Display: caller.Display, URI: inDomain(caller.URI, t.Domain)}
		request.Add("P-Asserted-Identity", asserted.String())
	}
}

// inDomain moves a URI to a domain, and drops the parameters that steered it to the edge.
func inDomain(uri sip.URI, domain string) sip.URI {
	params := uri.Params.Without("transport").Without("maddr").Without("lr")
	moved := sip.URI{Scheme: "sip", User: uri.User, Params: params}
	if uri.Scheme == "tel" {
		moved.User = uri.User + string(uri.Params)
		moved.Params = ";user=phone"
	}

	moved.Host, moved.Port, _ = sip.ParseHostPort(domain)
	return moved
}

// setDisplayName removes the display name for an empty name, and keeps it for nil.
func setDisplayName(address *sip.Address, name *string) {
	switch {
	case name == nil:
	case *name == "":
		address.Display = ""
	default:
		address.Display = sip.Quote(*name)
	}
}
