package transport

import (
	"fmt"
	"net"
	"net/netip"

	"pbxmate/sipedge/sip"
)

// Route picks the socket that reaches a peer: preferred if it can, else the
// likeliest. TCP and TLS can be dialled without a listener of their own.
func (n *Network) Route(to sip.Endpoint, preferred netip.AddrPort) (Flow, error) {
	if to.Transport == sip.Internal {
		return Flow{Local: internalAddress, Remote: to}, nil
	}
	if to.Transport != sip.TLS {
		to.Name = "" // so that one connection serves every name
	}

	best, bestScore := netip.AddrPort{}, 0
	for _, listen := range n.listen {
		if score := n.score(listen, to, preferred); score > bestScore {
			best, bestScore = listen.Addr, score
		}
	}
	if bestScore == 0 {
		return Flow{}, fmt.Errorf("no address in edge.listen can reach %s", to)
	}

	flow := Flow{Local: best, Remote: to}
	flow.Alias = n.lacksListener(flow)
	return flow, nil
}

// score rates a socket for reaching a peer, and is 0 when it cannot. Each merit outweighs all below it.
func (n *Network) score(listen Listen, to sip.Endpoint, preferred netip.AddrPort) int {
	local, peer := listen.Addr.Addr(), to.Addr.Addr()
	if local.Is4() != peer.Is4() || (to.Transport == sip.UDP && listen.Transport != sip.UDP) {
		return 0
	}

	merits := [...]bool{
		!local.IsLoopback() || peer.IsLoopback(),
		listen.Addr == preferred && listen.Transport == to.Transport,
		local == preferred.Addr(),
		listen.Transport == to.Transport,
		len(n.listen) > 1 && n.sources.faces(local, peer),
	}
	score := 1
	for _, merit := range merits {
		score *= 2
		if merit {
			score++
		}
	}
	return score
}

// Advertised is the edge's address as the peer of flow must use it.
func (n *Network) Advertised(flow Flow) netip.AddrPort {
	settings, peer := n.settings.Load(), flow.Remote.Addr.Addr()
	addr := flow.Local.Addr()
	public := settings.PublicAddress.Addr

	if public.IsValid() && public.Is4() == peer.Is4() && !settings.isLocal(peer) {
		addr = public
	} else if addr.IsUnspecified() {
		addr = n.sources.toward(peer).Addr()
	}
	return netip.AddrPortFrom(addr.WithZone(""), n.localPort(flow))
}

func addrPort(addr net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(addr.String())
	return parsed
}
