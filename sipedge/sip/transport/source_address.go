package transport

import (
	"net"
	"net/netip"
	"sync"
	"time"
)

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
		c.byPeer = map[netip.Addr]netip.Prefix{}
		c.subnets = hostSubnets()
		c.filled = time.Now()
	}

	source, ok := c.byPeer[peer]
	if !ok {
		source = c.askKernel(peer)
		c.byPeer[peer] = source
	}
	return source
}

// askKernel connects a UDP socket, which asks the routing table and sends nothing.
func (c *sourceCache) askKernel(peer netip.Addr) netip.Prefix {
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(peer, 5060)))
	if err != nil {
		return netip.Prefix{}
	}
	defer probe.Close()

	addr := addrPort(probe.LocalAddr()).Addr().WithZone("")
	source := netip.PrefixFrom(addr, addr.BitLen())
	for _, subnet := range c.subnets {
		if subnet.Addr() == addr {
			source = subnet
		}
	}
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
