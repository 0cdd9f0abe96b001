package ha

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"pbxmate/ha/link"
)

func (n *Node) watchLink(ctx context.Context) error {
	var readProblem problem
	return link.Watch(ctx, func() {
		n.logProblem(&readProblem, "cannot read the interface", n.readLink())
		n.wakeReconciler.Send()
	})
}

func (n *Node) readLink() error {
	state, err := link.Read(n.linkQuery())
	if err != nil {
		return err
	}

	witnesses, err := n.findWitnesses(state)
	n.input(func(time.Time) {
		n.link = state

		// The default route goes down with the link, which is when the gateway matters.
		if len(witnesses) > 0 {
			n.setWitnesses(witnesses)
		}
	})

	if state.Fault != "" {
		return err
	}
	return errors.Join(err, n.transport.Join(state.Index))
}

func (n *Node) linkQuery() link.Query {
	s := n.settings
	query := link.Query{Name: s.Interface, Source: s.Source.Addr, Floating: s.FloatingAddrs(), Toward: s.advertised()[0]}

	switch {
	case len(s.Peers) > 0:
		query.Toward = s.Peers[0].Addr
	case query.Toward.Is6():
		query.Toward = netip.MustParseAddr("fe80::1") // multicast adverts leave from the link-local address
	}
	return query
}

// findWitnesses returns those of the settings, or else the gateways.
func (n *Node) findWitnesses(state link.State) (witnesses []netip.Addr, err error) {
	if n.settings.Witnesses != nil {
		witnesses = addrs(*n.settings.Witnesses)
	} else {
		witnesses, err = link.Gateways(state.Index)
	}

	// A node that routes through the floating address, or is its own witness, would never be cut off.
	own := append(n.settings.FloatingAddrs(), state.Source)
	return slices.DeleteFunc(witnesses, func(host netip.Addr) bool { return slices.Contains(own, host) }), err
}

func (n *Node) setWitnesses(hosts []netip.Addr) {
	answered := n.witnesses
	n.witnesses = map[netip.Addr]time.Time{}
	for _, host := range hosts {
		n.witnesses[host] = answered[host]
	}
}
