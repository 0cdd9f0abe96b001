package routing

import (
	"slices"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// ClientName is what the source's TLS certificate must show, or "" when its address is proof enough.
func (s Source) ClientName() string {
	switch {
	case s.PBX != nil:
		return s.PBX.TLSClientName
	case s.Trunk != nil:
		return s.Trunk.TLSClientName
	default:
		return ""
	}
}

// MayBe reports whether from is a host of the PBX, or in its allow.
func (r *Router) MayBe(pbx *trunk.PBX, from sip.Endpoint) bool {
	addr := plain(from.Addr.Addr())
	hosts := r.snapshot.Load().sources.endpoints[resolve.NameOf(pbx.Address)]
	return slices.ContainsFunc(hosts, func(host sip.Endpoint) bool { return host.Addr.Addr() == addr }) ||
		slices.ContainsFunc(pbx.Allow, func(network conf.Network) bool { return network.Contains(addr) })
}
