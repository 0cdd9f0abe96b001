package routing

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// maxRest keeps one wild Retry-After from taking a gateway away for the day.
const maxRest = 10 * time.Minute

// State is whether a gateway gets calls.
type State string

// The states.
const (
	Up       State = "up"
	Down     State = "down"
	Resting  State = "resting"
	Disabled State = "disabled"
)

// health is the servers that are unfit. Most of the time it is empty.
type health struct {
	mu    sync.RWMutex
	down  map[probeKey]struct{}
	rests map[restKey]time.Time
}

// restKey has the peer, since a carrier may turn away one account and serve the others.
type restKey struct {
	trunk, pbx string
	addr       netip.AddrPort
}

func restKeyOf(target Target, endpoint sip.Endpoint) restKey {
	if target.PBX != nil {
		return restKey{pbx: target.PBX.Name, addr: endpoint.Addr}
	}
	return restKey{trunk: target.Trunk.Name, addr: endpoint.Addr}
}

// BackOff keeps new calls from one server of a target, which answered 503 with Retry-After.
func (r *Router) BackOff(target Target, endpoint sip.Endpoint, length time.Duration) {
	h, now := &r.health, time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.rests == nil {
		h.rests = map[restKey]time.Time{}
	}
	if n := len(h.rests); n&(n-1) == 0 { // only now and then, when there are many
		maps.DeleteFunc(h.rests, func(_ restKey, end time.Time) bool { return end.Before(now) })
	}
	h.rests[restKeyOf(target, endpoint)] = now.Add(min(length, maxRest))
}

func (h *health) setDown(key probeKey, down bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.down == nil {
		h.down = map[probeKey]struct{}{}
	}
	if down {
		h.down[key] = struct{}{}
	} else {
		delete(h.down, key)
	}
}

func (h *health) stateOf(target Target, endpoint sip.Endpoint) (_ State, rest time.Duration) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if t := target.Trunk; t != nil && t.ProbeInterval > 0 {
		if _, down := h.down[probeKey{endpoint, t.Socket}]; down {
			return Down, 0
		}
	}
	if end, ok := h.rests[restKeyOf(target, endpoint)]; ok && time.Now().Before(end) {
		return Resting, time.Until(end)
	}
	return Up, 0
}

// stateOf is the state of the target's best server, and how long that still rests.
func (r *Router) stateOf(v *view, target Target) (best State, rest time.Duration) {
	if target.Gateway != nil && (target.Gateway.Disabled || target.Trunk.Disabled) {
		return Disabled, 0
	}
	best = Up // a name that is not resolved yet is not shown to be down
	for i, endpoint := range v.endpoints[resolve.NameOf(target.Address)] {
		state, left := r.health.stateOf(target, endpoint)
		if state == Up {
			return Up, 0
		}
		if i == 0 || state == Resting && (best == Down || left < rest) {
			best, rest = state, left
		}
	}
	return best, rest
}

// Fit drops from a target's resolved servers those that are down or resting, unless that leaves none.
func (r *Router) Fit(target Target, endpoints []sip.Endpoint) []sip.Endpoint {
	if len(endpoints) < 2 {
		return endpoints
	}
	fit := slices.DeleteFunc(slices.Clone(endpoints), func(endpoint sip.Endpoint) bool {
		state, _ := r.health.stateOf(target, endpoint)
		return state != Up
	})
	if len(fit) == 0 {
		return endpoints
	}
	return fit
}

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
	Address    string    `json:"address"`
	State      State     `json:"state"`
	Reason     string    `json:"reason,omitempty"`    // why the last probe failed
	LatencyMS  float64   `json:"latency_ms,omitzero"` // of the last probe that was answered
	RestsUntil time.Time `json:"rests_until,omitzero"`
}

// Gateways reports on a trunk's gateways, in their order.
func (r *Router) Gateways(t *trunk.Trunk) []GatewayStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	v := r.view.Load()
	gateways := make([]GatewayStatus, len(t.Gateways))
	for i := range t.Gateways {
		gateway := &t.Gateways[i]
		target, name := Target{Trunk: t, Gateway: gateway, Address: gateway.Address}, resolve.NameOf(gateway.Address)
		status := GatewayStatus{Address: gateway.Address.String(), Weight: gateway.Weight, Probed: t.ProbeInterval > 0, Servers: []ServerStatus{}}
		status.State, _ = r.stateOf(v, target)
		if f := r.names[name]; f != nil {
			status.Reason = f.failure
		}
		for _, endpoint := range v.endpoints[name] {
			state, rest := r.health.stateOf(target, endpoint)
			server := ServerStatus{Address: endpoint.String(), State: state}
			if state == Resting {
				server.RestsUntil = time.Now().Add(rest)
			}
			if p := r.probes[probeKey{endpoint, t.Socket}]; p != nil && status.Probed {
				server.Reason, server.LatencyMS = p.failure, float64(p.latency.Microseconds())/1000
			}
			status.Servers = append(status.Servers, server)
		}
		gateways[i] = status
	}
	return gateways
}
