// Package variable reads Kamailio's pseudo-variables from a message.
// Every value is text, and what Kamailio calls null is empty.
package variable

import (
	"net/netip"
	"slices"
	"time"

	"pbxmate/sipedge/number"
	"pbxmate/sipedge/rules/geoip"
	"pbxmate/sipedge/sip"
)

// Scope is all that variables can read.
type Scope struct {
	Message *sip.Message // as it arrived: edits do not show, as in Kamailio
	Request *sip.Message // Message, or the caller's request that it answers
	Source  sip.Endpoint
	Socket  netip.AddrPort // where it arrived
	URI     sip.URI        // the request URI, as edited so far
	NextHop sip.URI
	Now     time.Time

	Direction string
	Trunk     string
	PBX       string
	Tenant    string // known once the call has a route
	User      string // who authenticated at the PBX, if that says so
	Lookup    string // how the last lookup ended

	Dialling        number.Dialling
	Attributes      Attributes
	TrunkAttributes map[string]string
	Places          *geoip.Places
}

// Attribute is one $avp.
type Attribute struct{ Name, Value string }

// Attributes is a short list, in which the last of a name counts.
type Attributes []Attribute

func (s *Scope) attribute(name string) string {
	for _, a := range slices.Backward(s.Attributes) {
		if a.Name == name {
			return a.Value
		}
	}
	return s.TrunkAttributes[name]
}

// With returns a copy in which a is the only attribute of its name.
func (all Attributes) With(a Attribute) Attributes {
	return append(slices.DeleteFunc(slices.Clone(all), func(old Attribute) bool { return old.Name == a.Name }), a)
}
