// Package nat knows how carriers see the edge from beyond a NAT.
package nat

import (
	"net/netip"
	"sync"
	"sync/atomic"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trunk"
)

// Table holds the addresses that registrars reported (RFC 3581). Each is used only toward
// the carrier that reported it, so one carrier cannot draw another's calls away. It is safe for concurrent use.
type Table struct {
	router *routing.Router
	inUse  atomic.Bool // spares an edge without a NAT the lookups

	mu      sync.RWMutex
	learned map[path]mapping
}

// path is the way from a socket to a carrier. Without a transport and a port, it stands for all of a local address.
type path struct {
	carrier   string // the trunk that the carrier's hosts are identified as
	local     netip.AddrPort
	transport sip.Transport
}

func (p path) anySocket() path {
	return path{carrier: p.carrier, local: netip.AddrPortFrom(p.local.Addr(), 0)}
}

type mapping struct {
	public netip.AddrPort
	trunk  string // whose registration showed it
}

// New makes an empty table.
func New(router *routing.Router) *Table { return &Table{router: router, learned: map[path]mapping{}} }

// Learn takes the address at which a trunk's registrar saw the edge, or zero if that was the edge's own.
func (t *Table) Learn(registered *trunk.Trunk, toRegistrar transport.Flow, public netip.AddrPort) {
	paths := []path{{carrier: registered.Name, local: toRegistrar.Local, transport: toRegistrar.Remote.Transport}}
	if shared, ok := t.pathOf(toRegistrar); ok { // several trunks may have one server
		paths = append(paths, shared)
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range paths {
		for _, key := range [...]path{p, p.anySocket()} {
			if public.IsValid() {
				t.learned[key] = mapping{public: public, trunk: registered.Name}
			} else {
				delete(t.learned, key)
			}
		}
	}
	t.inUse.Store(len(t.learned) > 0)
}

// Learned is the edge's address as the peer of flow sees it, if a registration has shown that.
func (t *Table) Learned(flow transport.Flow) (_ netip.AddrPort, known bool) {
	if !t.inUse.Load() {
		return netip.AddrPort{}, false
	}
	p, ofCarrier := t.pathOf(flow)
	if !ofCarrier {
		return netip.AddrPort{}, false
	}

	t.mu.RLock()
	defer t.mu.RUnlock()
	if m := t.learned[p]; t.isCurrent(m) {
		return m.public, true
	}

	// Of another socket only the host is known, and the NAT is taken to keep its port.
	m := t.learned[p.anySocket()]
	return netip.AddrPortFrom(m.public.Addr(), flow.Local.Port()), t.isCurrent(m)
}

func (t *Table) pathOf(flow transport.Flow) (_ path, ofCarrier bool) {
	carrier := t.router.Identify(flow.Remote, nil).Trunk
	if carrier == nil || flow.Remote.Transport == sip.Internal {
		return path{}, false
	}
	return path{carrier: carrier.Name, local: flow.Local, transport: flow.Remote.Transport}, true
}

// isCurrent is false once no registration would tell of a change.
func (t *Table) isCurrent(m mapping) bool {
	source := t.router.Trunk(m.trunk)
	return source != nil && source.Register && !source.Disabled && source.ContactAddress == ""
}
