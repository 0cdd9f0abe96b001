package routing

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
)

// maxBackOff keeps one wild Retry-After from taking a gateway away for the day.
const maxBackOff = 10 * time.Minute

// State is whether a gateway gets calls.
type State string

// The states.
const (
	Up         State = "up"
	Down       State = "down"    // its probes fail; the status also says so when it ignores calls, or its name does not resolve
	BackingOff State = "resting" // in back-off, after a 503 with Retry-After (RFC 3261 section 21.5.4)
	Disabled   State = "disabled"
)

// health is the servers that are unfit. Most of the time it is empty.
type health struct {
	mu       sync.RWMutex
	down     map[probeKey]struct{}
	backOffs map[serverKey]time.Time
}

// serverKey has the peer, since a carrier may turn away one account and serve the others.
type serverKey struct {
	trunk, pbx string
	addr       netip.AddrPort
}

func serverKeyOf(target Target, endpoint sip.Endpoint) serverKey {
	if target.PBX != nil {
		return serverKey{pbx: target.PBX.Name, addr: endpoint.Addr}
	}
	return serverKey{trunk: target.Trunk.Name, addr: endpoint.Addr}
}

// BackOff keeps new calls from one server of a target, which answered 503 with Retry-After.
func (r *Router) BackOff(target Target, endpoint sip.Endpoint, length time.Duration) {
	h, now := &r.health, time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.backOffs == nil {
		h.backOffs = map[serverKey]time.Time{}
	}

	if n := len(h.backOffs); n&(n-1) == 0 { // only now and then, when there are many
		maps.DeleteFunc(h.backOffs, func(_ serverKey, end time.Time) bool { return end.Before(now) })
	}
	h.backOffs[serverKeyOf(target, endpoint)] = now.Add(min(length, maxBackOff))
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

func (h *health) stateOf(target Target, endpoint sip.Endpoint) (_ State, backOff time.Duration) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if target.probing().ProbeInterval > 0 {
		if _, down := h.down[target.probeKey(endpoint)]; down {
			return Down, 0
		}
	}
	if end, ok := h.backOffs[serverKeyOf(target, endpoint)]; ok && time.Now().Before(end) {
		return BackingOff, time.Until(end)
	}
	return Up, 0
}

// stateOf is the state of the target's best server, and how long that is still in back-off.
func (r *Router) stateOf(s *snapshot, target Target) (best State, backOff time.Duration) {
	if target.isDisabled() {
		return Disabled, 0
	}

	best = Up // a name without addresses is looked up again for the call
	for i, endpoint := range s.sources.endpoints[resolve.NameOf(target.Address)] {
		state, left := r.health.stateOf(target, endpoint)
		if state == Up {
			return Up, 0
		}

		backSooner := state == BackingOff && (best == Down || left < backOff)
		if i == 0 || backSooner {
			best, backOff = state, left
		}
	}
	return best, backOff
}

// Fit drops from a target's resolved servers those that are down or in back-off, unless that leaves none.
// The one that holds the trunk's binding comes first.
func (r *Router) Fit(target Target, endpoints []sip.Endpoint) []sip.Endpoint {
	endpoints = r.withBoundServerFirst(target, endpoints)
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
