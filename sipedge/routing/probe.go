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
	target  Target // of those that lead to the server, the one with the shortest interval; its settings apply
	state   State
	streak  int // of results that speak against the present state
	failure string
	latency time.Duration
	heard   time.Time // when it last answered
}

func (t Target) probing() trunk.Probing {
	if t.PBX != nil {
		return t.PBX.Probing
	}
	return t.Trunk.Probing
}

func (t Target) probeKey(server sip.Endpoint) probeKey {
	if t.PBX != nil {
		return probeKey{server: server}
	}
	return probeKey{server, t.Trunk.SocketFor(t.Gateway)}
}

// newProbe makes an OPTIONS for the target, and says how long to wait for its answer.
func (t Target) newProbe() (*sip.Message, time.Duration) {
	if t.PBX != nil {
		return t.PBX.NewProbe(), t.PBX.Timeout.Std()
	}
	return t.Trunk.NewProbe(t.Address), t.Trunk.Timeout.Std()
}

// probedTargets yields the gateways and PBXs that have a probe_interval.
func (t *table) probedTargets(yield func(Target) bool) {
	for _, each := range t.trunks {
		if each.Disabled || each.ProbeInterval == 0 {
			continue
		}
		for i := range each.Gateways {
			gateway := &each.Gateways[i]
			if !gateway.Disabled && !yield(Target{Trunk: each, Gateway: gateway, Address: gateway.Address}) {
				return
			}
		}
	}

	for _, pbx := range t.pbxs {
		if pbx.ProbeInterval > 0 && !yield(Target{PBX: pbx, Address: pbx.Address}) {
			return
		}
	}
}

// planProbes starts and stops probes to match the snapshot. Those that stay keep their state.
func (r *Router) planProbes(s *snapshot) {
	old := r.probes
	r.probes = map[probeKey]*probe{}

	if r.active {
		for target := range s.table.probedTargets {
			for _, server := range s.sources.endpoints[resolve.NameOf(target.Address)] {
				key := target.probeKey(server)
				r.planProbe(key, old[key], target)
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

// planProbe gives a server's probe to the target, unless another one probes it as often.
func (r *Router) planProbe(key probeKey, old *probe, target Target) {
	interval := target.probing().ProbeInterval
	planned := r.probes[key]
	if planned != nil && planned.target.probing().ProbeInterval <= interval {
		return
	}

	p := cmp.Or(planned, old)
	due := time.Now().Add(interval.Std())
	if p == nil {
		p = &probe{state: Up}
		due = time.Now()
	}

	p.target = target
	r.probes[key] = p
	r.probing.By(key, due)
}

func (r *Router) probe(ctx context.Context, sender Sender, key probeKey) {
	started := time.Now()
	p, target := r.beginProbe(key, started)
	if p == nil {
		return
	}

	err := sendProbe(ctx, sender, key, target)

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
	kind := "gateway"
	if target.PBX != nil {
		kind = "pbx"
	}
	if p.state == Down {
		r.log.Warn(kind+" down", kind, target.Address.String(), "server", key.server.String(), "reason", p.failure)
		return
	}

	// The calls that it ignored were part of the outage that has ended.
	r.calls.forget(func(other serverKey) bool { return other.addr == key.server.Addr })
	r.log.Info(kind+" up", kind, target.Address.String(), "server", key.server.String())
}

// beginProbe schedules the next probe, and reads the settings for this one. It is nil for a probe that was stopped.
func (r *Router) beginProbe(key probeKey, now time.Time) (*probe, Target) {
	r.mu.Lock()
	defer r.mu.Unlock()

	p := r.probes[key]
	if p == nil {
		return nil, Target{}
	}

	r.probing.By(key, now.Add(p.target.probing().ProbeInterval.Std()))
	return p, p.target
}

// record takes the result of one OPTIONS.
func (p *probe) record(err error, took time.Duration) {
	seen, threshold := Up, p.target.probing().ProbeSuccesses
	if err != nil {
		seen, threshold = Down, p.target.probing().ProbeFailures
		p.failure = err.Error()
	} else {
		p.failure = ""
		p.latency = took
		p.heard = time.Now()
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
func sendProbe(ctx context.Context, sender Sender, key probeKey, target Target) error {
	server := target.Server(key.server)
	contact, err := sender.Contact(server, key.socket)
	if err != nil {
		return err
	}

	request, timeout := target.newProbe()
	request.Set(sip.Contact, sip.Address{URI: contact}.String())
	request.Add("Accept", "application/sdp")

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	response, err := sender.Send(ctx, request, server, key.socket)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return errors.New("no answer in " + timeout.String())
	case err != nil:
		return err
	case response.Status == sip.StatusRequestTimeout || response.Status == sip.StatusServiceUnavailable:
		return errors.New(response.Summary())
	}
	return nil
}
