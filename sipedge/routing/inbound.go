package routing

import (
	"cmp"
	"slices"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// Inbound plans a carrier's call to the PBXs, for the number that a rule chose unless that is empty.
// Its error is a *Refusal.
func (r *Router) Inbound(t *trunk.Trunk, request *sip.Message, number string) (Plan, error) {
	target, _ := sip.ParseURI(request.URI)
	s := r.snapshot.Load()
	callee := calleeOf(t, target, request.Address(sip.To).URI)
	callee.number = cmp.Or(number, callee.number)

	chosen, refusal := s.choosePBXs(t, callee, request.Address(sip.From).URI)
	if refusal != nil {
		return Plan{Tenant: trunk.TenantAt(callee.domain)}, refusal
	}
	return r.planInbound(s, chosen, callee), nil
}

// callee is whom an inbound call is for.
type callee struct {
	number string
	domain string     // empty for the PBX's own
	params sip.Params // of the request URI, for the PBX
}

func calleeOf(t *trunk.Trunk, target, to sip.URI) callee {
	c := callee{number: target.Number(), domain: t.LocalDomain}
	if target.IsSIP() {
		c.params = target.Params.Without("transport").Without("maddr").Without("ttl").Without("lr")
	}

	toContact := c.number == t.ContactUser
	uriLacksNumber := c.number == "" || (toContact && t.Register)
	readsTo := t.NumberFrom == trunk.FromTo || (t.NumberFrom == trunk.FromEither && uriLacksNumber)
	switch {
	case toContact && t.LocalUser != "":
		c.number = t.LocalUser
	case to.User != "" && readsTo:
		c.number = to.Number()
	}

	// The trunk may be only the first of many on its gateway.
	// Its owner's domain is not for calls that do not name it.
	named := toContact || to.Number() == t.RegisterUser || slices.Contains(t.Numbers, c.number)
	if t.LocalUser != "" && !named {
		c.domain = ""
	}
	return c
}

func (s *snapshot) choosePBXs(t *trunk.Trunk, c callee, caller sip.URI) (choice, *Refusal) {
	if t.Disabled {
		return choice{}, &Refusal{Status: sip.StatusForbidden, Reason: "Trunk Disabled"}
	}

	chosen := choice{basis: ByDefault}
	if route, prefix := s.table.inbound.find(c.number, caller, t.Name); route != nil {
		chosen = choice{basis: ByRoute, route: route, prefix: prefix, emergency: route.Emergency}
		chosen.names = route.inTurn(route.PBXs)
	}
	if len(chosen.names) > 0 {
		return chosen, nil
	}

	// Without a route that names them, the PBXs of the callee's domain take the call, or else all.
	local := trunk.URI("", c.domain)
	isLocal := func(p *trunk.PBX) bool {
		samePort := local.Port == 0 || local.Port == p.Address.Port
		return p.Name == c.domain || (isHostOf(p.Address.Host, c.domain) && samePort)
	}
	anyLocal := slices.ContainsFunc(s.table.pbxs, isLocal)
	for _, pbx := range s.table.pbxs {
		if !anyLocal || isLocal(pbx) {
			chosen.names = append(chosen.names, pbx.Name)
		}
	}

	if len(chosen.names) == 0 {
		return choice{}, &Refusal{Status: sip.StatusServiceUnavailable, Reason: "No PBX"}
	}
	if chosen.route != nil {
		chosen.names = chosen.route.inTurn(chosen.names)
	}
	return chosen, nil
}

// planInbound tries a PBX that is down or in back-off last instead of never:
// FreeSWITCH sends a Retry-After of minutes when it is full for a moment.
func (r *Router) planInbound(s *snapshot, chosen choice, c callee) Plan {
	var fit, unfit []Target
	for _, name := range chosen.names {
		pbx := s.table.pbx(name)
		target := Target{PBX: pbx, Address: pbx.Address, URI: pbx.Address, route: chosen.route}
		if c.domain != "" {
			target.URI = trunk.URI("", c.domain)
		}
		number := chosen.route.dial(c.number)
		if number != "" {
			target.URI.User = sip.EscapeUser(number)
		}
		target.URI.Params += c.params

		if state, _ := r.stateOf(s, target); state == Up {
			fit = append(fit, target)
		} else {
			unfit = append(unfit, target)
		}
	}

	plan := Plan{Emergency: chosen.emergency, Tenant: trunk.TenantAt(c.domain)}
	for _, targets := range [...][]Target{fit, unfit} {
		if len(targets) > 0 {
			plan.Forks = append(plan.Forks, forkOf(targets, chosen.strategy()))
		}
	}
	return plan
}

// Called is the number that a carrier's call is for, wherever the carrier puts it.
func Called(t *trunk.Trunk, request *sip.Message) string {
	target, _ := sip.ParseURI(request.URI)
	return calleeOf(t, target, request.Address(sip.To).URI).number
}
