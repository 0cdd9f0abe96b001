package routing

import (
	"time"

	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// GatewayStatus is one gateway of a trunk.
type GatewayStatus struct {
	Address string         `json:"address"`
	State   State          `json:"state"`
	Reason  string         `json:"reason,omitempty"` // why its name does not resolve
	Weight  int            `json:"weight"`
	Probed  bool           `json:"probed"`
	Servers []ServerStatus `json:"servers"`
}

// ServerStatus is one of the sockets that a gateway's address leads to.
type ServerStatus struct {
	Address      string    `json:"address"`
	State        State     `json:"state"`
	Reason       string    `json:"reason,omitempty"`    // why the last probe failed
	LatencyMS    float64   `json:"latency_ms,omitzero"` // of the last probe that was answered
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
		gateways[i] = r.gatewayStatus(s, Target{Trunk: t, Gateway: gateway, Address: gateway.Address})
	}
	return gateways
}

func (r *Router) gatewayStatus(s *snapshot, target Target) GatewayStatus {
	status := GatewayStatus{
		Address: target.Address.String(),
		Weight:  target.Gateway.Weight,
		Probed:  target.Trunk.ProbeInterval > 0,
		Servers: []ServerStatus{},
	}
	status.State, _ = r.stateOf(s, target)

	name := resolve.NameOf(target.Address)
	if known := r.names[name]; known != nil {
		status.Reason = known.failure
	}

	for _, endpoint := range s.sources.endpoints[name] {
		state, backOff := r.health.stateOf(target, endpoint)
		server := ServerStatus{Address: endpoint.String(), State: state}
		if state == BackingOff {
			server.BackOffUntil = time.Now().Add(backOff)
		}
		if p := r.probes[probeKey{endpoint, target.Trunk.Socket}]; p != nil && status.Probed {
			server.Reason = p.failure
			server.LatencyMS = float64(p.latency.Microseconds()) / 1000
		}
		status.Servers = append(status.Servers, server)
	}
	return status
}
