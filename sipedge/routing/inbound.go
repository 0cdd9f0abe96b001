package routing

import (
	"cmp"
	"slices"
	"strings"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// Inbound plans a carrier's call to the PBXs, for the number that a rule chose unless that is empty.
// Its error is a *Refusal.
func (r *Router) Inbound(t *trunk.Trunk, request *sip.Message, number string) (Plan, error) {
	return r.inbound(t, request, number, func(_ *snapshot, chosen []string) []string { return chosen })
}

// inbound lets revise change the names of the PBXs that the routes chose.
func (r *Router) inbound(
	t *trunk.Trunk, request *sip.Message, number string, revise func(s *snapshot, chosen []string) []string,
) (Plan, error) {
	target, _ := sip.ParseURI(request.URI)
	s := r.snapshot.Load()
	callee := calleeOf(t, target, request.Address(sip.To).URI)
	callee.renumber(number)

	chosen, refusal := s.choosePBXs(t, callee, request.Address(sip.From).URI)
	if refusal != nil {
		return Plan{Tenant: trunk.TenantAt(callee.domain)}, refusal
	}
	chosen.names = revise(s, chosen.names)
	return r.planInbound(s, chosen, callee), nil
}

// callee is whom an inbound call is for.
type callee struct {
	number       string
	numberParams sip.Params // such as ";npdi", which pass on with the number
	domain       string     // empty for the PBX's own
	params       sip.Params // of the request URI, for the PBX
}

func calleeOf(t *trunk.Trunk, target, to sip.URI) callee {
	c := callee{number: target.Number(), numberParams: target.NumberParams(), domain: t.LocalDomain}
	if target.IsSIP() {
		c.params = target.Params.Without("transport").Without("maddr").Without("ttl").Without("lr")
	}

	toContact := c.number == NumberOf(t.ContactUser)
	uriLacksNumber := c.number == "" || (toContact && t.Register)
	readsTo := t.NumberFrom == trunk.FromTo || (t.NumberFrom == trunk.FromEither && uriLacksNumber)
	switch {
	case toContact && t.LocalUser != "" && (t.NumberFrom != trunk.FromTo || to.User == ""):
		c.number, c.numberParams = t.LocalUser, ""
	case to.User != "" && readsTo:
		c.number, c.numberParams = to.Number(), to.NumberParams()
	}
	if _, marked := c.params.Get("user"); c.numberParams != "" && !marked && (readsTo || !target.IsSIP()) {
		c.params += ";user=phone"
	}

	// The trunk may be only the first of many on its gateway.
	// Its owner's domain is not for calls that do not name it.
	named := toContact || to.Number() == NumberOf(t.RegisterUser) || slices.Contains(t.Numbers, c.number)
	if t.LocalUser != "" && !named {
		c.domain = ""
	}
	return c
}

// renumber takes the number that a rule chose, if any, which may bring parameters of its own.
func (c *callee) renumber(text string) {
	if text == "" {
		return
	}
	uri := sip.URI{User: sip.EscapeUser(text)}
	c.number = uri.Number()
	c.numberParams = cmp.Or(uri.NumberParams(), c.numberParams)
}

// NumberOf is plain text without any parameters of a telephone number.
func NumberOf(text string) string {
	if !strings.Contains(text, ";") {
		return text
	}
	return sip.URI{User: sip.EscapeUser(text)}.Number()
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
			target.URI.User = sip.EscapeUser(number) + string(c.numberParams)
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

// Called is the number that a carrier's call is for, wherever the carrier puts it, and that number's parameters.
func Called(t *trunk.Trunk, request *sip.Message) (string, sip.Params) {
	target, _ := sip.ParseURI(request.URI)
	c := calleeOf(t, target, request.Address(sip.To).URI)
	return c.number, c.numberParams
}
