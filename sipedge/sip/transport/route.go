package transport

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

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
	peer := to.Addr.Addr()
	best, bestScore := netip.AddrPort{}, 0
	for _, listen := range n.listen {
		local := listen.Addr.Addr()
		if local.Is4() != peer.Is4() || to.Transport == sip.UDP && listen.Transport != sip.UDP {
			continue
		}
		score := 1
		for _, merit := range [...]bool{
			!local.IsLoopback() || peer.IsLoopback(),
			listen.Addr == preferred && listen.Transport == to.Transport,
			local == preferred.Addr(),
			listen.Transport == to.Transport,
			len(n.listen) > 1 && n.sources.faces(local, peer),
		} {
			if score *= 2; merit {
				score++
			}
		}
		if score > bestScore {
			best, bestScore = listen.Addr, score
		}
	}
	if bestScore == 0 {
		return Flow{}, fmt.Errorf("no address in edge.listen can reach %s", to)
	}
	return Flow{Local: best, Remote: to}, nil
}

// Advertised is the edge's address as the peer of flow must use it.
func (n *Network) Advertised(flow Flow) netip.AddrPort {
	settings, peer := n.settings.Load(), flow.Remote.Addr.Addr()
	addr := flow.Local.Addr()
	if public := settings.PublicAddress.Addr; public.IsValid() && public.Is4() == peer.Is4() && !settings.isLocal(peer) {
		addr = public
	} else if addr.IsUnspecified() {
		addr = n.sources.toward(peer).Addr()
	}
	return netip.AddrPortFrom(addr.WithZone(""), flow.Local.Port())
}

// sourceCache remembers which address, on which subnet, the kernel sends from.
type sourceCache struct {
	mu      sync.Mutex
	byPeer  map[netip.Addr]netip.Prefix
	subnets []netip.Prefix
	filled  time.Time
}

// faces goes by the subnet, because a floating address is never the kernel's own choice.
func (c *sourceCache) faces(local, peer netip.Addr) bool {
	return local.IsUnspecified() || c.toward(peer).Contains(local)
}

func (c *sourceCache) toward(peer netip.Addr) netip.Prefix {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.filled) > 30*time.Second {
		c.byPeer, c.subnets, c.filled = map[netip.Addr]netip.Prefix{}, hostSubnets(), time.Now()
	}
	source, ok := c.byPeer[peer]
	if ok {
		return source
	}
	// Connecting a UDP socket asks the routing table and sends nothing.
	if probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(peer, 5060))); err == nil {
		addr := addrPort(probe.LocalAddr()).Addr().WithZone("")
		_ = probe.Close()
		source = netip.PrefixFrom(addr, addr.BitLen())
		for _, subnet := range c.subnets {
			if subnet.Addr() == addr {
				source = subnet
			}
		}
	}
	c.byPeer[peer] = source
	return source
}

func hostSubnets() (subnets []netip.Prefix) {
	addrs, _ := net.InterfaceAddrs() // without them, only an exact address counts
	for _, addr := range addrs {
		if subnet, err := netip.ParsePrefix(addr.String()); err == nil {
			subnets = append(subnets, subnet)
		}
	}
	return subnets
}

func addrPort(addr net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(addr.String())
	return parsed
}
