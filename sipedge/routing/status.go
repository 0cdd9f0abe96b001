package routing

import (
	"slices"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// Reachability is what probes, calls and DNS have shown of a gateway or a PBX.
// It is up until something speaks against it, and LastHeard tells that from one that is known to answer.
type Reachability struct {
	Address   string         `json:"address"`
	State     State          `json:"state"`
	Reason    string         `json:"reason,omitempty"` // why it is down, or why its name does not resolve
	Probed    bool           `json:"probed"`
	LastHeard time.Time      `json:"last_heard,omitzero"` // its last response to a probe or a call
	Servers   []ServerStatus `json:"servers"`
}

// GatewayStatus is one gateway of a trunk.
type GatewayStatus struct {
	Reachability
	Weight int `json:"weight"`
}

// ServerStatus is one of the sockets that an address leads to.
type ServerStatus struct {
	Address      string    `json:"address"`
	State        State     `json:"state"`
	Reason       string    `json:"reason,omitempty"`    // why the last probe or the last calls failed
	LatencyMS    float64   `json:"latency_ms,omitzero"` // of the last probe that was answered
	LastHeard    time.Time `json:"last_heard,omitzero"`
	IgnoredCalls int       `json:"ignored_calls,omitzero"` // in a row
	BackOffUntil time.Time `json:"rests_until,omitzero"`
}

// Gateways reports on a trunk's gateways, in their order.
func (r *Router) Gateways(t *trunk.Trunk) []GatewayStatus {
	r.mu.Lock()
	defer r.mu.Unlock()

	s := r.snapshot.Load()
	gateways := make([]GatewayStatus, len(t.Gateways))
	for i := range t.Gateways {
		gateway := &t.Gateways[i]
		target := Target{Trunk: t, Gateway: gateway, Address: gateway.Address}
		gateways[i] = GatewayStatus{Reachability: r.reachability(s, target), Weight: gateway.Weight}
	}
	return gateways
}

// ReachabilityOf reports on a PBX.
func (r *Router) ReachabilityOf(pbx *trunk.PBX) Reachability {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.reachability(r.snapshot.Load(), Target{PBX: pbx, Address: pbx.Address})
}

func (r *Router) reachability(s *snapshot, target Target) Reachability {
	status := Reachability{Address: target.Address.String(), Probed: target.probing().ProbeInterval > 0, Servers: []ServerStatus{}}
	name := resolve.NameOf(target.Address)
	if known := r.names[name]; known != nil {
		status.Reason = known.failure
	}

	for _, endpoint := range s.sources.endpoints[name] {
		server := r.serverStatus(target, endpoint)
		status.Servers = append(status.Servers, server)
		if server.LastHeard.After(status.LastHeard) {
			status.LastHeard = server.LastHeard
		}
	}

	hasServer := func(state State) bool {
		return slices.ContainsFunc(status.Servers, func(server ServerStatus) bool { return server.State == state })
	}
	notResolvedYet := len(status.Servers) == 0 && status.Reason == ""
	switch {
	case target.isDisabled():
		status.State = Disabled
	case hasServer(Up) || notResolvedYet:
		status.State = Up
	case hasServer(BackingOff):
		status.State = BackingOff
	default:
		status.State = Down
		if status.Reason == "" {
			status.Reason = status.Servers[0].Reason
		}
	}
	return status
}

func (r *Router) serverStatus(target Target, endpoint sip.Endpoint) ServerStatus {
	state, backOff := r.health.stateOf(target, endpoint)
	calls := r.calls.of(target, endpoint)
	server := ServerStatus{Address: endpoint.String(), State: state, LastHeard: calls.heard, IgnoredCalls: calls.ignored}
	if state == BackingOff {
		server.BackOffUntil = time.Now().Add(backOff)
	}

	if p := r.probes[target.probeKey(endpoint)]; p != nil && target.probing().ProbeInterval > 0 {
		server.Reason = p.failure
		server.LatencyMS = float64(p.latency.Microseconds()) / 1000
		if p.heard.After(server.LastHeard) {
			server.LastHeard = p.heard
		}
	}

	// A carrier's border may well answer OPTIONS while nothing behind it takes calls.
	if state == Up && calls.isDown() {
		server.State, server.Reason = Down, calls.reason()
	}
	return server
}

// InTrouble reports whether it should take calls, and does not.
func (r Reachability) InTrouble() bool { return r.State == Down || r.State == BackingOff }
