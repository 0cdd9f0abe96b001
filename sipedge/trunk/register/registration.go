package register

import (
	"slices"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// registration is one trunk's registration.
type registration struct {
	trunk     *trunk.Trunk // the latest settings
	removed   bool
	owned     bool      // this node is active, and owns the trunk
	term      uint32    // changes with owned, so that an attempt from before is ignored
	notBefore time.Time // the end of the initial delay
	session   session
	failure   *failure // of the last attempt
	failures  int      // in a row
	next      time.Time
}

func (reg *registration) wanted() bool {
	return !reg.removed && reg.trunk.Register && !reg.trunk.Disabled
}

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
	return a.RegisterUser == b.RegisterUser && a.RegisterDomain == b.RegisterDomain && a.Socket == b.Socket &&
		a.ContactUser == b.ContactUser && a.ContactAddress == b.ContactAddress && slices.Equal(registrars(a), registrars(b))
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
