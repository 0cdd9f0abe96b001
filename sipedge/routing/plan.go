package routing

import (
	"slices"
	"strconv"
	"time"

	"pbxmate/sipedge/number"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// Plan is where to try a call: its parallel forks, one after another (RFC 3261 section 16.6). No fork is empty.
type Plan struct {
	Forks     []ParallelFork
	Emergency bool
	Tenant    string // whose call it is, if that is clear; a refused call has one too
}

// ParallelFork is serial forks that are tried all at once.
type ParallelFork []SerialFork

// SerialFork is targets that are tried one after another.
type SerialFork []Target

// Target is one gateway of a trunk, or one PBX.
type Target struct {
	Trunk   *trunk.Trunk   // outbound
	Gateway *trunk.Gateway // outbound
	PBX     *trunk.PBX     // inbound
	Address sip.URI        // the next hop, to resolve
	URI     sip.URI        // inbound: the request URI for the PBX
	route   *Route
	home    number.Home // outbound
	asE164  bool        // the route took the number in that form
}

// peerName is the name of the target's trunk or PBX.
func (t Target) peerName() string {
	if t.PBX != nil {
		return t.PBX.Name
	}
	return t.Trunk.Name
}

func (t Target) isDisabled() bool {
	return t.Gateway != nil && (t.Gateway.Disabled || t.Trunk.Disabled)
}

// Dial applies the route's strip and prepend, and the trunk's format. An inbound target's URI already has them.
func (t Target) Dial(dialled string) string {
	if t.Trunk == nil {
		return t.route.dial(dialled)
	}
	return t.Dialling().Dial(dialled, t.Trunk.CalledFormat)
}

// Dialling is how an outbound target reads numbers.
func (t Target) Dialling() number.Dialling {
	if t.route == nil {
		return number.Dialling{Home: t.home}
	}
	return number.Dialling{Home: t.home, AsE164: t.asE164, Strip: t.route.Strip, Prepend: t.route.Prepend}
}

func (r *Route) dial(number string) string {
	if r == nil {
		return number
	}
	return r.Prepend + number[min(r.Strip, len(number)):]
}

// Refusal is why a call has no plan, as the response for its sender.
type Refusal struct {
	Status     int
	Reason     string
	RetryAfter time.Duration // zero when unknown
}

func (r *Refusal) Error() string { return strconv.Itoa(r.Status) + " " + r.Reason }

// forkOf arranges targets that are in order.
func forkOf(targets []Target, strategy trunk.Strategy) ParallelFork {
	if strategy != trunk.Parallel {
		return ParallelFork{targets}
	}

	fork := make(ParallelFork, len(targets))
	for i := range targets {
		fork[i] = targets[i : i+1 : i+1]
	}
	return fork
}

// inTurn puts a route's destinations in the order for one call.
func (r *Route) inTurn(names []string) []string {
	if r.Strategy != trunk.ByWeight {
		return names
	}
	drawn := slices.Clone(names)
	resolve.Shuffle(drawn, func(name string) int {
		if len(r.Weights) == 0 {
			return 1
		}
		return r.Weights[slices.Index(names, name)]
	})
	return drawn
}
