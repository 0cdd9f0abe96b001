package register

import (
	"maps"
	"slices"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// registration is one trunk's standing with its registrar. The Client's lock guards it.
//
// Its State follows from three facts that change apart from each other: whether the settings
// want a binding, whether this node owns the trunk, and whether a registrar holds a binding.
type registration struct {
	trunk   *trunk.Trunk // the latest settings
	removed bool         // from the settings; the registration stays until its binding is removed too

	owned bool   // this node is active, and owns the trunk
	term  uint32 // changes with owned, so that an update from before is ignored

	session   session
	notBefore time.Time // the end of the initial delay
	next      time.Time // of the next update; zero while one runs
	failure   *failure  // of the last update
	failures  int       // in a row
	losses    losses
}

// obsolete reports whether the registration is to be forgotten once it has no binding. A disabled trunk's is kept.
func (reg *registration) obsolete() bool { return reg.removed || !reg.trunk.Register }

func (reg *registration) forgetFailures() {
	reg.failure = nil
	reg.failures = 0
}

func (reg *registration) wanted() bool { return !reg.obsolete() && !reg.trunk.Disabled }

func (reg *registration) bound() bool {
	return reg.session.binding != nil && time.Now().Before(reg.session.binding.expires())
}

func (reg *registration) state() State {
	switch {
	case !reg.wanted() && reg.bound():
		return Unregistering
	case !reg.wanted():
		return Disabled
	case !reg.owned:
		return Standby
	case reg.failure != nil:
		return Failed
	case reg.bound() && sameBinding(reg.session.binding.trunk, reg.trunk):
		return Registered
	default:
		return Registering
	}
}

// sameBinding reports whether both would make the same binding, at the same servers.
func sameBinding(a, b *trunk.Trunk) bool {
	sameAddressOfRecord := a.RegisterUser == b.RegisterUser && a.RegisterDomain == b.RegisterDomain
	sameContact := a.ContactUser == b.ContactUser && a.ContactAddress == b.ContactAddress && a.Socket == b.Socket
	sameParams := a.ContactParams == b.ContactParams && a.BindingParams == b.BindingParams
	sameURIs := a.RegisterURI == b.RegisterURI && a.RegisterFrom == b.RegisterFrom
	return sameAddressOfRecord && sameContact && sameParams && sameURIs && slices.Equal(registrars(a), registrars(b))
}

// sameAccount is sameBinding with the same credentials.
func sameAccount(a, b *trunk.Trunk) bool {
	return sameBinding(a, b) && a.Credentials() == b.Credentials()
}

// sameRequest reports whether both would refresh a binding with the same REGISTER, over the same connection.
func sameRequest(a, b *trunk.Trunk) bool {
	sameHeaders := a.Expires == b.Expires && a.UserAgent == b.UserAgent && maps.Equal(a.RegisterHeaders, b.RegisterHeaders)
	return sameHeaders && a.TLSName == b.TLSName && a.AllowsOldCiphers() == b.AllowsOldCiphers()
}

// registrars lists where REGISTER is sent, in order.
func registrars(t *trunk.Trunk) (addresses []sip.URI) {
	if t.RegisterProxy.Host != "" {
		return []sip.URI{t.RegisterProxy}
	}
	for _, gateway := range t.Gateways {
		if !gateway.Disabled {
			addresses = append(addresses, gateway.Address)
		}
	}
	return addresses
}
