package routing

import (
	"slices"
	"time"

	"pbxmate/sipedge/number"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// Query is a PBX's call.
type Query struct {
	Number string
	Caller sip.URI
	Domain string // in which the caller authenticated, if the PBX says so
	PBX    *trunk.PBX
	Trunk  string // forced, by a header or a rule; the number is then dialled as it is
}

// Basis is how a call's destinations were chosen.
type Basis string

// The bases.
const (
	ByRoute   Basis = "route"
	ByCaller  Basis = "caller"
	ByName    Basis = "named"
	ByDefault Basis = "default"
)

// choice is the peers that a call may go to, before their health is considered.
type choice struct {
	basis     Basis
	route     *Route // nil when none applies
	prefix    string
	names     []string
	emergency bool
	asE164    bool // the route took the number in that form
}

func (c choice) strategy() trunk.Strategy {
	if c.route == nil {
		return trunk.InOrder
	}
	return c.route.Strategy
}

// Outbound plans a call to the carriers. Its error is a *Refusal.
func (r *Router) Outbound(q Query) (Plan, error) {
	s := r.snapshot.Load()
	chosen, refusal := s.chooseTrunks(q)
	tenant := s.outboundTenant(q, chosen)
	if refusal != nil {
		return Plan{Tenant: tenant}, refusal
	}

	plan, err := r.planOutbound(s, chosen)
	plan.Tenant = tenant
	return plan, err
}

func (s *snapshot) chooseTrunks(q Query) (choice, *Refusal) {
	var source string
	if q.PBX != nil {
		source = q.PBX.Name
	}
	chosen := s.table.findOutbound(q, source)
	route, prefix := chosen.route, chosen.prefix

	if q.Trunk != "" {
		if s.table.byName[q.Trunk] == nil {
			return choice{}, &Refusal{Status: sip.StatusNotFound, Reason: "No Such Trunk"}
		}
		return choice{basis: ByName, names: []string{q.Trunk}, emergency: chosen.emergency}, nil
	}

	// A caller's own trunk is more particular than the route for everything else, and less than any other.
	routeHasTrunks := route != nil && len(route.Trunks) > 0
	catchAll := routeHasTrunks && prefix == "" && route.particularity(Outbound) == 0
	if !routeHasTrunks || catchAll {
		chosen.names = s.ownTrunks(q.Caller)
	}

	switch {
	case len(chosen.names) > 0:
		chosen.basis = ByCaller
		if routeHasTrunks {
			chosen.route = nil // its digits were meant for other trunks
		}
	case routeHasTrunks:
		chosen.names = route.inTurn(route.Trunks)
	case s.table.only != nil:
		chosen = choice{basis: ByDefault, names: []string{s.table.only.Name}}
	default:
		return choice{}, &Refusal{Status: sip.StatusNotFound, Reason: "No Route"}
	}
	return chosen, nil
}

// findOutbound also tries the number as E.164, on the routes whose prefixes start with a plus sign.
// Of the two matches, the one that leaves fewer digits open is the more particular.
func (t *table) findOutbound(q Query, source string) choice {
	found := choice{basis: ByRoute}
	found.route, found.prefix = t.outbound.find(q.Number, q.Caller, source)
	found.emergency = found.route != nil && found.route.Emergency
	if !t.home.IsSet() || !t.outbound.hasPlus || found.emergency {
		return found
	}

	e164 := t.home.Rewrite(q.Number, number.E164)
	route, prefix := t.outbound.find(e164, q.Caller, source)
	isCloser := found.prefix == "" || len(e164)-len(prefix) < len(q.Number)-len(found.prefix)
	if prefix == "" || !isCloser {
		return found
	}

	// A 9 for an outside line is not the start of a calling code.
	if asDialled := (Target{route: found.route, home: t.home}); asDialled.Dialling().Understand(q.Number).Write(number.E164) != e164 {
		return found
	}
	return choice{basis: ByRoute, route: route, prefix: prefix, emergency: route.Emergency, asE164: true}
}

// ownTrunks lists the trunks whose local_user and local_domain are the caller's. A PBX often calls
// from its address instead of its domain, and then the user alone decides, if only one tenant has it.
func (s *snapshot) ownTrunks(caller sip.URI) (names []string) {
	owned := s.table.byOwner[caller.Number()]
	for _, t := range owned {
		if t.LocalDomain == "" || isHostOf(caller.Host, t.LocalDomain) {
			names = append(names, t.Name)
		}
	}

	ofAnotherTenant := func(t *trunk.Trunk) bool { return t.LocalDomain != owned[0].LocalDomain }
	if len(names) > 0 || len(owned) == 0 || slices.ContainsFunc(owned, ofAnotherTenant) {
		return names
	}

	if _, numeric := caller.Endpoint(); numeric {
		for _, t := range owned {
			names = append(names, t.Name)
		}
	}
	return names
}

func (r *Router) planOutbound(s *snapshot, chosen choice) (Plan, error) {
	plan := Plan{Emergency: chosen.emergency}
	refusal := Refusal{Status: sip.StatusServiceUnavailable, Reason: "No Trunk Available"}

	var unfit []Target
	for _, name := range chosen.names {
		t := s.table.byName[name]
		if t == nil {
			continue
		}

		var fit []Target
		for i := range t.Gateways {
			gateway := &t.Gateways[i]
			target := Target{Trunk: t, Gateway: gateway, Address: gateway.Address, route: chosen.route}
			target.home, target.asE164 = s.table.home, chosen.asE164
			switch state, backOff := r.stateOf(s, target); state {
			case Up:
				fit = append(fit, target)
			case Down, BackingOff:
				unfit = append(unfit, target)
				refusal.Reason = "No Gateway Available"
				refusal.retryIn(backOff)
			}
		}
		if len(fit) == 0 {
			continue
		}

		if t.Strategy == trunk.ByWeight {
			resolve.Shuffle(fit, func(t Target) int { return t.Gateway.Weight })
		}
		r.putBoundGatewayFirst(s, fit)
		fork := forkOf(fit, t.Strategy)
		if chosen.strategy() == trunk.Parallel && len(plan.Forks) > 0 {
			plan.Forks[0] = append(plan.Forks[0], fork...)
		} else {
			plan.Forks = append(plan.Forks, fork)
		}
	}

	// An emergency call also tries the gateways that seem unfit, last.
	if plan.Emergency && len(unfit) > 0 {
		plan.Forks = append(plan.Forks, ParallelFork{unfit})
	}
	if len(plan.Forks) == 0 {
		return Plan{}, new(refusal)
	}
	return plan, nil
}

// retryIn keeps the shortest wait that is known.
func (r *Refusal) retryIn(wait time.Duration) {
	if wait > 0 && (r.RetryAfter == 0 || wait < r.RetryAfter) {
		r.RetryAfter = wait
	}
}

// IsEmergency reports whether an outbound call's route is for emergencies.
func (r *Router) IsEmergency(q Query) bool {
	q.Trunk = "" // the route decides, whichever trunk is named
	chosen, _ := r.snapshot.Load().chooseTrunks(q)
	return chosen.emergency
}
