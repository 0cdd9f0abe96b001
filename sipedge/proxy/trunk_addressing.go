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
		target.User = sip.EscapeUser(number)
	}
	request.URI = target.String()

	caller := request.Address(sip.From)
	from := caller
	if t.FromUser != "" {
		from.URI = inDomain(sip.URI{User: sip.EscapeUser(t.FromUser)}, cmp.Or(t.FromDomain, t.Domain))
	} else if caller.URI.Host != "anonymous.invalid" {
		from.URI = inDomain(caller.URI, cmp.Or(t.FromDomain, t.Domain))
	}
	rename(&from, t.FromName)
	request.Set(sip.From, from.String())

	to := request.Address(sip.To)
	if to.URI = target; request.Method == sip.REGISTER {
		to.URI = from.URI
	}
	rename(&to, t.ToName)
	request.Set(sip.To, to.String())

	if t.AssertedIdentity && request.Header("P-Asserted-Identity") == "" && caller.URI.Host != "anonymous.invalid" {
		asserted := sip.Address{Display: caller.Display, URI: inDomain(caller.URI, t.Domain)}
		request.Add("P-Asserted-Identity", asserted.String())
	}
}

// inDomain moves a URI to a domain, and drops the parameters that steered it to the edge.
func inDomain(uri sip.URI, domain string) sip.URI {
	moved := sip.URI{Scheme: "sip", User: uri.User, Params: uri.Params.Without("transport").Without("maddr").Without("lr")}
	if uri.Scheme == "tel" {
		moved.User, moved.Params = uri.User+string(uri.Params), ";user=phone"
	}
	moved.Host, moved.Port, _ = sip.ParseHostPort(domain)
	return moved
}

// rename sets or removes the display name. A nil name keeps it.
func rename(address *sip.Address, name *string) {
	switch {
	case name == nil:
	case *name == "":
		address.Display = ""
	default:
		address.Display = sip.Quote(*name)
	}
}
