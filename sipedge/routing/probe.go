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

// probe watches one server with OPTIONS (RFC 3261 section 11). It starts Up, goes Down after
// probe_failures failures in a row, and Up again after probe_successes answers in a row.
type probe struct {
	trunk   *trunk.Trunk // the one with the shortest interval; its settings apply
	address sip.URI
	state   State
	streak  int // of results that speak against the present state
	failure string
	latency time.Duration
}

// planProbes starts and stops probes to match the snapshot. Those that stay keep their state.
func (r *Router) planProbes(s *snapshot) {
	old := r.probes
	r.probes = map[probeKey]*probe{}

	for _, t := range s.table.trunks {
		if !r.active || t.Disabled || t.ProbeInterval == 0 {
			continue
		}
		for _, gateway := range t.Gateways {
			if gateway.Disabled {
				continue
			}
			for _, server := range s.sources.endpoints[resolve.NameOf(gateway.Address)] {
				key := probeKey{server, t.Socket}
				r.planProbe(key, old[key], t, gateway.Address)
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

// planProbe gives a server's probe to the trunk, unless another one probes it as often.
func (r *Router) planProbe(key probeKey, old *probe, t *trunk.Trunk, address sip.URI) {
	planned := r.probes[key]
	if planned != nil && planned.trunk.ProbeInterval <= t.ProbeInterval {
		return
	}

	p := cmp.Or(planned, old)
	due := time.Now().Add(t.ProbeInterval.Std())
	if p == nil {
		p = &probe{state: Up}
		due = time.Now()
	}

	p.trunk, p.address = t, address
	r.probes[key] = p
	r.probing.By(key, due)
}

func (r *Router) probe(ctx context.Context, sender Sender, key probeKey) {
	started := time.Now()
	p, t, address := r.beginProbe(key, started)
	if p == nil {
		return
	}

	err := sendProbe(ctx, sender, key, t, address)

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.probes[key] != p || ctx.Err() != nil {
		return
	}

	was := p.state
	p.record(err, time.Since(started))
	if p.state == was {
		return
	}

	r.health.setDown(key, p.state == Down)
	if p.state == Down {
		r.log.Warn("gateway down", "gateway", address.String(), "server", key.server.String(), "reason", p.failure)
	} else {
		r.log.Info("gateway up", "gateway", address.String(), "server", key.server.String())
	}
}

// beginProbe schedules the next probe, and reads the settings for this one. It is nil for a probe that was stopped.
func (r *Router) beginProbe(key probeKey, now time.Time) (*probe, *trunk.Trunk, sip.URI) {
	r.mu.Lock()
	defer r.mu.Unlock()

	p := r.probes[key]
	if p == nil {
		return nil, nil, sip.URI{}
	}

	r.probing.By(key, now.Add(p.trunk.ProbeInterval.Std()))
	return p, p.trunk, p.address
}

// record takes the result of one OPTIONS.
func (p *probe) record(err error, took time.Duration) {
	seen, threshold := Up, p.trunk.ProbeSuccesses
	if err != nil {
		seen, threshold = Down, p.trunk.ProbeFailures
		p.failure = err.Error()
	} else {
		p.failure = ""
		p.latency = took
	}

	if seen == p.state {
		p.streak = 0
		return
	}

	p.streak++
	if p.streak >= threshold {
		p.state = seen
		p.streak = 0
	}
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
	case response.Status == sip.StatusRequestTimeout || response.Status == sip.StatusServiceUnavailable:
		return errors.New(response.Summary())
	}
	return nil
}
