package ha

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"pbxmate/ha/health"
	"pbxmate/ha/lease"
	"pbxmate/ha/link"
	"pbxmate/ha/vrrp"
	"pbxmate/ha/witness"
	"pbxmate/internal/database"
)

const freeswitchCheck = "freeswitch"

// input gives the election an input.
func (n *Node) input(input func(now time.Time)) {
	n.locked(func() { input(time.Now()) })
	n.wakeElection.send()
}

func (n *Node) listen(ctx context.Context) {
	local := func() (here vrrp.Local) {
		n.locked(func() { here = n.local() })
		return here
	}
	n.transport.Run(ctx, local, func(packet vrrp.Packet) {
		if packet.Drop != "" {
			n.drop(packet)
			return
		}
		n.input(func(now time.Time) {
			if packet.Hello != nil {
				n.machine.Hello(now, packet.From, *packet.Hello, packet.Advert.Interval)
			} else {
				n.machine.Advert(now, packet.From, packet.Advert.Priority, packet.Advert.Interval)
			}
		})
	})
}

// probe asks the peers too, since a keepalived standby is silent.
func (n *Node) probe(ctx context.Context) {
	targets := func() (state link.State, hosts []netip.Addr) {
		n.locked(func() {
			state, hosts = n.link, slices.Concat(slices.Collect(maps.Keys(n.witnesses)), addrs(n.settings.Peers), n.heard())
		})
		return state, hosts
	}
	n.prober.Run(ctx, n.settings.Interval.Std(), targets, func(sign witness.Answer) {
		n.input(func(now time.Time) {
			if sign.PortClosed {
				n.machine.PortClosed(now, sign.From)
				return
			}
			n.machine.Echo(now, sign.From)
			if _, isWitness := n.witnesses[sign.From]; isWitness {
				n.witnesses[sign.From] = now
			}
		})
	})
}

func (n *Node) watchLink(ctx context.Context) error {
	var readProblem problem
	return link.Watch(ctx, func() {
		n.note(&readProblem, "cannot read the interface", n.readLink())
		n.wakeReconciler.send()
	})
}

func (n *Node) readLink() error {
	s := n.settings
	query := link.Query{Name: s.Interface, Source: s.Source.Addr, Floating: s.FloatingAddrs(), Toward: s.advertised()[0]}
	if len(s.Peers) > 0 {
		query.Toward = s.Peers[0].Addr
	} else if query.Toward.Is6() {
		query.Toward = netip.MustParseAddr("fe80::1") // multicast adverts leave from the link-local address
	}
	state, err := link.Read(query)
	if err != nil {
		return err
	}
	var witnesses []netip.Addr
	if s.Witnesses != nil {
		witnesses = addrs(*s.Witnesses)
	} else {
		witnesses, err = link.Gateways(state.Index)
	}
	// A node that routes through the floating address, or is its own witness, would never be cut off.
	witnesses = slices.DeleteFunc(witnesses, func(host netip.Addr) bool { return host == state.Source || slices.Contains(query.Floating, host) })
	n.input(func(time.Time) {
		if n.link = state; len(witnesses) == 0 {
			return // the default route goes down with the link, which is when the gateway matters
		}
		known := n.witnesses
		n.witnesses = map[netip.Addr]time.Time{}
		for _, host := range witnesses {
			n.witnesses[host] = known[host]
		}
	})
	if state.Fault != "" {
		return err
	}
	return errors.Join(err, n.transport.Join(state.Index))
}

func (n *Node) makeChecks() {
	timing := func(t TimingSettings) health.Timing {
		return health.Timing{Interval: t.Interval.Std(), Timeout: t.Timeout.Std(), Rise: t.Rise, Fall: t.Fall}
	}
	add := func(name string, t TimingSettings, probe func(context.Context) error) {
		n.checks = append(n.checks, health.New(name, timing(t), health.Subject{Probe: probe, Starved: health.ProcessorsBusy}))
	}
	if n.pbx != nil {
		n.checks = append(n.checks, health.New(freeswitchCheck, timing(n.settings.Health), n.pbx.Subject()))
	}
	linkUp := func(name string) func(context.Context) error {
		return func(context.Context) error { return link.Up(name) }
	}
	if name := n.settings.AddressInterface; name != n.settings.Interface {
		add("address_interface", n.settings.Health, linkUp(name))
	}
	for _, check := range n.settings.Checks {
		switch {
		case check.SIP != nil:
			add(check.Name, check.TimingSettings, check.SIP.Probe)
		case check.Link != "":
			add(check.Name, check.TimingSettings, linkUp(check.Link))
		default:
			add(check.Name, check.TimingSettings, func(ctx context.Context) error { return check.Command.Run(ctx) })
		}
	}
}

func (n *Node) runChecks(ctx context.Context) {
	var checkers sync.WaitGroup
	for _, check := range n.checks {
		checkers.Go(func() {
			check.Run(ctx, func(status health.Status) {
				n.wakeElection.send()
				if !status.Healthy {
					n.log.Warn("check failed", "check", status.Name, "error", status.Error)
					return
				}
				n.log.Info("check passed", "check", status.Name)
				if status.Name == freeswitchCheck { // it may have restarted on a master that nobody replaced
					n.locked(func() { n.desired.recover = n.desired.master })
					n.wakeReconciler.send()
				}
			})
		})
	}
	checkers.Wait()
	if n.pbx != nil {
		n.pbx.Close()
	}
}

func (n *Node) makeLease() error {
	s := n.settings
	if s.Lease == nil {
		return nil
	}
	db, err := database.Open(s.Lease.URL)
	if err == nil {
		n.lease = lease.New(db, fmt.Sprintf("%d %s", s.RouterID, s.advertised()[0]), s.Lease.Duration.Std())
	}
	return err
}

func (n *Node) runLease(ctx context.Context) {
	if n.lease == nil {
		return
	}
	defer n.lease.Close()
	duration := n.settings.Lease.Duration.Std()
	ticker := time.NewTicker(duration / 8)
	defer ticker.Stop()
	var leaseProblem problem
	for {
		var self netip.Addr
		var claim bool
		n.locked(func() { self, claim = n.link.Source, n.desired.claimLease })
		asked := time.Now()
		askCtx, cancel := context.WithTimeout(ctx, duration/2)
		answer, holder, err := n.lease.Ask(askCtx, self.String(), claim)
		cancel()
		if ctx.Err() == nil && !errors.Is(err, lease.ErrCreated) {
			n.note(&leaseProblem, "the lease's database does not answer", err)
			n.input(func(now time.Time) {
				if n.record.lease = (LeaseStatus{Reachable: err == nil, Holder: holder}); err == nil {
					n.machine.Lease(now, asked, answer)
				}
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-n.wakeLease:
		}
	}
}
