package routing

import (
	"slices"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// Many carriers take an account's calls only at the server with which it has registered.

// Binding is the zero value unless this node holds a registration for the trunk, which may be nil.
func (r *Router) Binding(t *trunk.Trunk) trunk.Binding {
	if t == nil || !t.Register || r.Bindings == nil {
		return trunk.Binding{}
	}
	return r.Bindings(t.Name)
}

// Server is one of the target's servers, with the options of its trunk.
func (t Target) Server(server sip.Endpoint) sip.Endpoint {
	if t.Trunk == nil {
		return server
	}
	return t.Trunk.Server(server)
}

// boundServer is the server of an address that holds the binding. DNS may have stopped listing it since.
func (s *snapshot) boundServer(address sip.URI, binding trunk.Binding) (_ sip.Endpoint, found bool) {
	servers := s.sources.senders[resolve.NameOf(address)]
	if i := slices.IndexFunc(servers, binding.IsAt); i >= 0 {
		return servers[i], true
	}
	return sip.Endpoint{}, false
}

// putBoundGatewayFirst reorders the gateways of one trunk.
func (r *Router) putBoundGatewayFirst(s *snapshot, gateways []Target) {
	if len(gateways) < 2 {
		return
	}

	binding := r.Binding(gateways[0].Trunk)
	for i, gateway := range gateways {
		if _, found := s.boundServer(gateway.Address, binding); found {
			copy(gateways[1:], gateways[:i])
			gateways[0] = gateway
			return
		}
	}
}

// withBoundServerFirst leaves the given list as it is.
func (r *Router) withBoundServerFirst(target Target, servers []sip.Endpoint) []sip.Endpoint {
	binding := r.Binding(target.Trunk)
	if !binding.Server.Addr.IsValid() || (len(servers) > 0 && binding.IsAt(servers[0])) {
		return servers
	}

	bound, found := r.snapshot.Load().boundServer(target.Address, binding)
	if !found {
		return servers
	}
	return append([]sip.Endpoint{bound}, slices.DeleteFunc(slices.Clone(servers), binding.IsAt)...)
}
