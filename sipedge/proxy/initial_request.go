package proxy

import (
	"cmp"
	"net/netip"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
)

// initialRequest is a request from outside any dialog, with all that decides where it goes and how it looks there.
type initialRequest struct {
	message    *sip.Message
	source     routing.Source
	dialled    sip.URI
	namedTrunk string           // the trunk that the request asks for
	user       string           // who authenticated at the PBX, if that says so
	holder     routing.Holder   // of the call that it replaces or joins
	rules      *rules.CallState // nil when no rule could apply
}

func (r *initialRequest) isOutbound() bool { return r.source.PBX != nil }

func (r *initialRequest) beginRules(set *rules.Set, from sip.Endpoint, socket netip.AddrPort) {
	if set == nil {
		return
	}

	arrival := rules.Arrival{Request: r.message, URI: r.dialled, Source: from, Socket: socket, PBX: r.source.PBX}
	arrival.User = r.user
	if !r.isOutbound() {
		arrival.Trunk = r.source.Trunk
		if called, params := routing.Called(r.source.Trunk, r.message); called != r.dialled.Number() {
			arrival.URI.User = sip.EscapeUser(called) + string(params)
		}
	}
	r.rules = set.Begin(arrival)
}

// chooseRoute runs the rules that decide the route. Call it again after a Wait.
func (r *initialRequest) chooseRoute() (rules.Route, rules.Wait) {
	if r.rules == nil {
		return rules.Route{}, nil
	}
	return r.rules.Route()
}

// makePlan determines the targets (RFC 3261 section 16.5) as the rules chose. An
// emergency call stays one, and goes as it was dialled if their choice leads nowhere.
func (r *initialRequest) makePlan(router *routing.Router, choice rules.Route) (routing.Plan, error) {
	plan, err := r.query(router, choice)
	if choice != (rules.Route{}) && r.dialsEmergency(router) {
		if err != nil {
			choice = rules.Route{}
			plan, err = r.query(router, choice)
		}
		plan.Emergency = true
	}

	if choice.Number != "" {
		r.dialled = r.dialled.WithNumber(choice.Number)
	}
	if r.rules != nil {
		r.rules.Emergency, r.rules.Tenant = plan.Emergency, plan.Tenant
	}
	return plan, err
}

func (r *initialRequest) dialsEmergency(router *routing.Router) bool {
	return r.isOutbound() && router.IsEmergency(r.outboundQuery(rules.Route{}))
}

func (r *initialRequest) query(router *routing.Router, choice rules.Route) (routing.Plan, error) {
	switch {
	case r.holder.Trunk != "":
		return router.OutboundTo(r.holder.Trunk, r.outboundQuery(choice))
	case r.isOutbound():
		return router.Outbound(r.outboundQuery(choice))
	case r.holder.PBX != "":
		return router.InboundTo(r.holder.PBX, r.source.Trunk, r.message, choice.Number)
	case r.seeksHolder():
		return router.InboundToAny(r.source.Trunk, r.message, choice.Number)
	default:
		return router.Inbound(r.source.Trunk, r.message, choice.Number)
	}
}

func (r *initialRequest) outboundQuery(choice rules.Route) routing.Query {
	return routing.Query{
		Number: cmp.Or(routing.NumberOf(choice.Number), r.dialled.Number()),
		Caller: r.message.Address(sip.From).URI,
		Domain: domainOfUser(r.user),
		PBX:    r.source.PBX,
		Trunk:  cmp.Or(r.namedTrunk, choice.Trunk),
	}
}

// copyFor is a copy of the request, addressed to a target (section 16.6, steps 1 and 2).
func (r *initialRequest) copyFor(target routing.Target) *sip.Message {
	request := r.message.CloneWithRoom(r.rules.HeadersToAdd())
	switch {
	case target.Trunk != nil:
		addressToTrunk(request, target.Trunk, r.dialled, target.Dial(r.dialled.Number()))
		formatCallingNumbers(request, target.Trunk, target.Dialling().Home)
	case target.PBX != nil:
		request.URI = target.URI.String()
	}
	return request
}

// applyRules is copyFor, and then the rules. The zero target stands for a call without a route.
func (r *initialRequest) applyRules(target routing.Target) (*sip.Message, *rules.BranchState, rules.Wait) {
	request := r.copyFor(target)
	uri, _ := sip.ParseURI(request.URI)

	to := rules.Target{Trunk: target.Trunk, PBX: target.PBX, URI: uri, NextHop: target.Address}
	if target.Trunk != nil {
		to.Dialling = target.Dialling()
	}
	applied, wait := r.rules.Branch(to, request, target.Dial)
	return request, applied, wait
}
