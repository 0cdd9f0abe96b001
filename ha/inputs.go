package ha

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"pbxmate/ha/link"
	"pbxmate/ha/vrrp"
	"pbxmate/ha/witness"
)

// input gives the election an input. A panic in it restarts the election, and not the caller.
func (n *Node) input(change func(now time.Time)) {
	_ = n.withMachine(change)
	n.wakeElection.Send()
}

func (n *Node) listen(ctx context.Context) {
	local := func() (here vrrp.Local) {
		n.locked(func() { here = n.local() })
		return here
	}

	n.transport.Run(ctx, n.log, local, func(packet vrrp.Packet) {
		if packet.Drop != "" {
			n.countDrop(packet)
			return
		}
		n.input(func(now time.Time) {
			if packet.Hello != nil {
				n.machine.Hello(now, packet.From, *packet.Hello, packet.Advert.Interval)
			} else {
				n.machine.Advert(now, packet.From, packet.Advert.Priority, packet.Advert.Interval)
			}
		})

		if packet.Hello != nil && n.options.SetOldTokens != nil {
			var needed bool
			n.locked(func() { needed = n.machine.PeerNeedsOldTokens() })
			n.options.SetOldTokens(needed)
		}
	})
}

// probeWitnesses asks the peers too, since a keepalived standby is silent.
func (n *Node) probeWitnesses(ctx context.Context) {
	targets := func() (state link.State, hosts []netip.Addr) {
		n.locked(func() {
			state = n.link
			hosts = slices.Concat(slices.Collect(maps.Keys(n.witnesses)), addrs(n.settings.Peers), n.heard())
		})
		return state, hosts
	}

	n.prober.Run(ctx, n.settings.Interval.Std(), targets, func(answer witness.Answer) {
		n.input(func(now time.Time) {
			if answer.PortClosed {
				n.machine.PortClosed(now, answer.From)
				return
			}

			if _, isWitness := n.witnesses[answer.From]; isWitness {
				n.witnesses[answer.From] = now
				n.machine.WitnessEcho(now)
			}
			if slices.Contains(addrs(n.settings.Peers), answer.From) || slices.Contains(n.heard(), answer.From) {
				n.machine.PeerEcho(now, answer.From)
			}
		})
	})
}
