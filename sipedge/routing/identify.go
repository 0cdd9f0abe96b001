package routing

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// Source is who sent a request. With neither set, it is a stranger.
type Source struct {
	PBX   *trunk.PBX
	Trunk *trunk.Trunk
}

func plain(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }

// Identify knows a source by its host, and by its port too where a PBX and a carrier share the host.
// The request only tells apart the peers that the address already admits.
func (r *Router) Identify(from sip.Endpoint, request *sip.Message) Source {
	s := r.snapshot.Load()
	source := s.byAddress(from, request)
	if source.Trunk != nil && len(s.table.trunks) > 1 {
		source.Trunk = cmp.Or(s.trunkCalled(from, request, source.Trunk), source.Trunk)
	}
	return source
}

func (s *snapshot) byAddress(from sip.Endpoint, request *sip.Message) Source {
	addr := plain(from.Addr.Addr())
	allowed, alone := s.sources.allowed(addr)
	h := s.sources.hosts[addr]
	if h == nil {
		return allowed
	}

	stream := from.Transport != sip.UDP
	for _, kind := range [...]bool{stream, !stream} {
		if peer, ok := h.atPort(from.Addr.Port(), kind); ok {
			return peer
		}
	}

	// A connection comes from any port, so only its Via can say which listener made it.
	if stream && request != nil {
		if peer, ok := h.atPort(cmp.Or(request.TopVia().Port, from.Transport.DefaultPort()), true); ok {
			return peer
		}
	}

	switch {
	case len(h.pbxs) == 0:
		return h.gateways[0].peer
	case len(h.gateways) == 0 && (allowed.Trunk == nil || !alone):
		return h.pbxs[0].peer
	default:
		return Source{Trunk: allowed.Trunk}
	}
}

// atPort prefers a gateway, so that a doubt never lets anyone call out.
func (h *host) atPort(port uint16, stream bool) (Source, bool) {
	for _, list := range [...][]listener{h.gateways, h.pbxs} {
		for _, l := range list {
			if l.port == port && l.stream == stream {
				return l.peer, true
			}
		}
	}
	return Source{}, false
}

// trunkCalled picks among trunks that share a source by the user called, then by the domain, or is nil.
func (s *snapshot) trunkCalled(from sip.Endpoint, request *sip.Message, byAddress *trunk.Trunk) (best *trunk.Trunk) {
	if request == nil {
		return nil
	}
	target, _ := sip.ParseURI(request.URI)
	to, caller := request.Address(sip.To).URI, request.Address(sip.From).URI

	bestScore := -1
	for _, user := range [...]string{target.Number(), to.Number()} {
		for _, candidate := range s.table.byCallee[user] {
			admitted, samePort := s.admits(candidate, from)
			if !admitted {
				continue
			}
			score := rank(
				NumberOf(candidate.ContactUser) == target.Number(),
				isHostOf(to.Host, candidate.RegisterDomain),
				isHostOf(caller.Host, candidate.Domain),
				samePort,
				!candidate.Disabled,
			)
			if score > bestScore {
				best, bestScore = candidate, score
			}
		}
		if best != nil {
			return best
		}
	}

	for _, domain := range [...]string{to.Host, caller.Host} {
		if isHostOf(domain, byAddress.Domain) {
			break
		}
		for _, candidate := range s.table.byDomain[strings.ToLower(domain)] {
			if admitted, _ := s.admits(candidate, from); admitted {
				return candidate
			}
		}
	}
	return nil
}

// rank orders by the first condition, then by the second, and so on.
func rank(conditions ...bool) (score int) {
	for _, holds := range conditions {
		score *= 2
		if holds {
			score++
		}
	}
	return score
}

// Admits reports whether from is a host of one of the trunk's gateways, or in its allow.
func (r *Router) Admits(t *trunk.Trunk, from sip.Endpoint) bool {
	admitted, _ := r.snapshot.Load().admits(t, from)
	return admitted
}

func (s *snapshot) admits(t *trunk.Trunk, from sip.Endpoint) (admitted, samePort bool) {
	addr := plain(from.Addr.Addr())
	for address := range serversOf(t) {
		for _, endpoint := range s.sources.senders[resolve.NameOf(address)] {
			if endpoint.Addr.Addr() == addr {
				admitted = true
				samePort = samePort || endpoint.Addr.Port() == from.Addr.Port()
			}
		}
	}

	holdsAddr := func(network conf.Network) bool { return network.Contains(addr) }
	return admitted || slices.ContainsFunc(t.Allow, holdsAddr), samePort
}

// Knows reports whether any PBX, gateway or allow has this address.
func (r *Router) Knows(addr netip.Addr) bool {
	s := r.snapshot.Load()
	allowed, _ := s.sources.allowed(plain(addr))
	return s.sources.hosts[plain(addr)] != nil || allowed != Source{}
}
