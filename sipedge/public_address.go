package sipedge

import (
	"cmp"
	"net/netip"

	"pbxmate/sipedge/nat"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trunk"
)

// publicAddresses is what was configured, and what was learned.
type publicAddresses struct {
	*transport.Network
	*nat.Table
}

// registrationSender starts each registration from the configured
// address, so that it can tell when a learned one no longer holds.
type registrationSender struct{ *transaction.Layer }

func (s registrationSender) Contact(to sip.Endpoint, socket netip.AddrPort) (sip.URI, error) {
	flow, err := s.Wire.Route(to, socket)
	return s.ConfiguredURI(flow), err
}

// followPublicAddresses has the edge use what its registrations learn.
func (e *Edge) followPublicAddresses() {
	table := nat.New(e.router)
	e.layer.Public = publicAddresses{Network: e.network, Table: table}

	e.registrations.OnBound = func(t *trunk.Trunk, server sip.Endpoint, learned netip.AddrPort) {
		if flow, err := e.network.Route(server, t.Socket); err == nil {
			table.Learn(t, flow, learned)
		}
	}
}

// registerAgain gives the registrars a changed public_address.
func (e *Edge) registerAgain() {
	for _, t := range e.router.Trunks() {
		e.registrations.Refresh(t.Name)
	}
}

// host is the address by which outside peers know the edge.
func (e *Edge) host() netip.Addr {
	return cmp.Or(e.network.PublicAddress().Addr, e.started.Edge.Listen[0].Addr.Addr())
}

// contactAddress is the host, or the edge's name, with its port.
func (e *Edge) contactAddress() string {
	host := cmp.Or(e.network.PublicAddress().Name, e.host().String())
	return sip.URI{Host: host, Port: e.started.Edge.Listen[0].Addr.Port()}.HostPort()
}
