package agent

import (
	"net/netip"

	"pbxmate/sipedge/mirror"
)

// wireMirror tells the edge where failover sees the other node, since neither part may import the other.
func (a *Daemon) wireMirror() {
	if a.edge == nil {
		return
	}

	settings := a.config.HA
	withZone := func(addr netip.Addr) netip.Addr {
		if addr.Is6() && addr.IsLinkLocalUnicast() {
			return addr.WithZone(settings.Interface)
		}
		return addr
	}

	a.edge.JoinPair(mirror.Pair{Source: withZone(settings.Source.Addr), Peers: func() (peers []netip.Addr) {
		for _, peer := range a.ha.Status().Peers {
			peers = append(peers, withZone(peer.Address))
		}
		return peers
	}})
}
