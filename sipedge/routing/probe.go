package routing

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"time"

	"pbxmate/internal/scheduler"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

var probePace = scheduler.Pace{AtOnce: 1024, PerSecond: 1000}

// probeKey leaves the trunk out, so that a server of many trunks is probed once.
type probeKey struct {
	server sip.Endpoint
	socket netip.AddrPort
}

type probe struct {
	trunk   *trunk.Trunk // the one with the shortest interval; its settings apply
	address sip.URI
	down    bool
	streak  int // of results that speak against the present state
	failure string
	latency time.Duration
}

// planProbes starts and stops probes to match the snapshot. Those that stay keep their state.
func (r *Router) planProbes(s *snapshot) {
	old := r.probes
	r.probes = map[probeKey]*probe{}
	for _, t := range s.trunks {
		if !r.active || t.Disabled || t.ProbeInterval == 0 {
			continue
		}
		for _, gateway := range t.Gateways {
			for _, server := range s.endpoints[resolve.NameOf(gateway.Address)] {
				key := probeKey{server, t.Socket}
				if p := r.probes[key]; gateway.Disabled || p != nil && p.trunk.ProbeInterval <= t.ProbeInterval {
					continue
				}
				p, due := cmp.Or(r.probes[key], old[key]), time.Now().Add(t.ProbeInterval.Std())
				if p == nil {
					p, due = new(probe), time.Now()
				}
				p.trunk, p.address, r.probes[key] = t, gateway.Address, p
				r.probing.By(key, due)
			}
		}
	}
	for key := range old {
		if r.probes[key] == nil {
			r.probing.Cancel(key)
			r.health.setDown(key, false)
		}
	}
}

func (r *Router) probe(ctx context.Context, sender Sender, key probeKey) {
	r.mu.Lock()
	p := r.probes[key]
	if p == nil {
		r.mu.Unlock()
		return
	}
	t, address, started := p.trunk, p.address, time.Now()
	r.probing.By(key, started.Add(t.ProbeInterval.Std()))
	r.mu.Unlock()

	err := sendProbe(ctx, sender, key, t, address)

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.probes[key] != p || ctx.Err() != nil || !p.record(err, time.Since(started)) {
		return
	}
	r.health.setDown(key, p.down)
	if p.down {
		r.log.Warn("gateway down", "gateway", address.String(), "server", key.server.String(), "reason", p.failure)
	} else {
		r.log.Info("gateway up", "gateway", address.String(), "server", key.server.String())
	}
}

// record reports whether the result changed the state.
func (p *probe) record(err error, took time.Duration) (changed bool) {
	threshold := p.trunk.ProbeSuccesses
	if err != nil {
		p.failure, threshold = err.Error(), p.trunk.ProbeFailures
	} else {
		p.failure, p.latency = "", took
	}
	if p.streak++; p.down == (err != nil) {
		p.streak = 0
	}
	if p.streak < threshold {
		return false
	}
	p.down, p.streak = !p.down, 0
	return true
}

// sendProbe takes nearly any response as a sign of life: carriers refuse OPTIONS in many ways.
func sendProbe(ctx context.Context, sender Sender, key probeKey, t *trunk.Trunk, address sip.URI) error {
	contact, err := sender.Contact(key.server, key.socket)
	if err != nil {
		return err
	}
	request := t.NewProbe(address)
	request.Set(sip.Contact, sip.Address{URI: contact}.String())
	request.Add("Accept", "application/sdp")
	ctx, cancel := context.WithTimeout(ctx, t.Timeout.Std())
	defer cancel()
	response, err := sender.Send(ctx, request, key.server, key.socket)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return errors.New("no answer in " + t.Timeout.String())
	case err != nil:
		return err
	case response.Status == 408 || response.Status == 503:
		return errors.New(response.Summary())
	}
	return nil
}
