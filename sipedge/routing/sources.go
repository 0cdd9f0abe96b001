package routing

import (
	"maps"
	"net/netip"
	"slices"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
)

// sources indexes the peers by where their requests come from.
type sources struct {
	endpoints map[resolve.Name][]sip.Endpoint // where each address leads now
	senders   map[resolve.Name][]sip.Endpoint // the same, and where it led lately
	hosts     map[netip.Addr]*host
	networks  map[netip.Prefix]Source
	lengths   []int // of the networks, longest first
}

// host is the peers at one IP address, one for each port and kind.
type host struct {
	pbxs, gateways []listener
}

type listener struct {
	peer   Source
	port   uint16
	stream bool
}

func indexSources(t *table, names map[resolve.Name]*nameState) sources {
	s := sources{
		endpoints: make(map[resolve.Name][]sip.Endpoint, len(names)),
		senders:   make(map[resolve.Name][]sip.Endpoint, len(names)),
		hosts:     map[netip.Addr]*host{},
		networks:  map[netip.Prefix]Source{},
	}
	for name, f := range names {
		s.endpoints[name] = f.current
		s.senders[name] = slices.AppendSeq(slices.Clip(f.current), maps.Keys(f.former))
	}

	// The first claim stands: an enabled trunk's before a disabled one's, and any trunk's before a PBX's.
	for _, disabled := range [...]bool{false, true} {
		for _, each := range t.trunks {
			if each.Disabled != disabled {
				continue
			}
			for address := range serversOf(each) {
				s.addHosts(Source{Trunk: each}, s.senders[resolve.NameOf(address)])
			}
			for _, network := range each.Allow {
				s.addNetwork(Source{Trunk: each}, network.Prefix)
			}
		}
	}
	for _, pbx := range t.pbxs {
		s.addHosts(Source{PBX: pbx}, s.endpoints[resolve.NameOf(pbx.Address)])
		for _, network := range pbx.Allow {
			s.addNetwork(Source{PBX: pbx}, network.Prefix)
		}
	}

	slices.Sort(s.lengths)
	slices.Reverse(s.lengths)
	return s
}

func (s *sources) addHosts(peer Source, endpoints []sip.Endpoint) {
	for _, endpoint := range endpoints {
		h := s.hosts[endpoint.Addr.Addr()]
		if h == nil {
			h = new(host)
			s.hosts[endpoint.Addr.Addr()] = h
		}

		list := &h.gateways
		if peer.PBX != nil {
			list = &h.pbxs
		}
		added := listener{peer: peer, port: endpoint.Addr.Port(), stream: endpoint.Transport != sip.UDP}
		sameSocket := func(l listener) bool { return l.port == added.port && l.stream == added.stream }
		if !slices.ContainsFunc(*list, sameSocket) {
			*list = append(*list, added)
		}
	}
}

func (s *sources) addNetwork(peer Source, network netip.Prefix) {
	if _, taken := s.networks[network]; !taken {
		s.networks[network] = peer
	}
	if !slices.Contains(s.lengths, network.Bits()) {
		s.lengths = append(s.lengths, network.Bits())
	}
}

// allowed finds the peer with the narrowest allow that holds addr.
func (s *sources) allowed(addr netip.Addr) (_ Source, alone bool) {
	for _, bits := range s.lengths {
		network, _ := addr.Prefix(bits)
		if peer, ok := s.networks[network]; ok {
			return peer, network.IsSingleIP()
		}
	}
	return Source{}, false
}
