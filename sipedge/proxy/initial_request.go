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
	original *sip.Message
	source   routing.Source
	dialled  sip.URI
	named    string      // the trunk that the request asks for
	ruled    *rules.Call // nil when no rule could apply
}

func (o *initialRequest) beginRules(set *rules.Set, from sip.Endpoint, socket netip.AddrPort) {
	if set == nil {
		return
	}
	arrival := rules.Arrival{Request: o.original, URI: o.dialled, Source: from, Socket: socket, PBX: o.source.PBX}
	if o.source.PBX == nil {
		arrival.Trunk = o.source.Trunk
		if called := routing.Called(o.source.Trunk, o.original); called != o.dialled.Number() {
			arrival.URI.User = sip.EscapeUser(called)
		}
	}
	o.ruled = set.Begin(arrival)
}

// makePlan routes the call as the rules chose. An emergency call stays
// one, and goes as it was dialled if their choice leads nowhere.
func (o *initialRequest) makePlan(router *routing.Router, choice rules.Route) (routing.Plan, error) {
	plan, err := o.query(router, choice)
	if choice != (rules.Route{}) && o.source.PBX != nil && router.IsEmergency(o.outboundQuery(rules.Route{})) {
		if err != nil {
			choice = rules.Route{}
			plan, err = o.query(router, choice)
		}
		plan.Emergency = true
	}
	if choice.Number != "" {
		o.dialled.User = sip.EscapeUser(choice.Number)
	}
	if o.ruled != nil {
		o.ruled.Emergency = plan.Emergency
	}
	return plan, err
}

func (o *initialRequest) query(router *routing.Router, choice rules.Route) (routing.Plan, error) {
	if o.source.PBX == nil {
		return router.Inbound(o.source.Trunk, o.original, choice.Number)
	}
	return router.Outbound(o.outboundQuery(choice))
}

func (o *initialRequest) outboundQuery(choice rules.Route) routing.Query {
	return routing.Query{
		Number: cmp.Or(choice.Number, o.dialled.Number()), Caller: o.original.Address(sip.From).URI,
		PBX: o.source.PBX, Trunk: cmp.Or(o.named, choice.Trunk),
	}
}

// fit is a copy of the request, addressed to a target.
func (o *initialRequest) fit(target routing.Target) *sip.Message {
	request := o.original.CloneWithRoom(o.ruled.HeadersToAdd())
	switch {
	case target.Trunk != nil:
		addressToTrunk(request, target.Trunk, o.dialled, target.Dial(o.dialled.Number()))
	case target.PBX != nil:
		request.URI = target.URI.String()
	}
	return request
}

// applyRules is fit, and then the rules. The zero target stands for a call without a route.
func (o *initialRequest) applyRules(target routing.Target) (*sip.Message, *rules.Attempt, rules.Wait) {
	request := o.fit(target)
	uri, _ := sip.ParseURI(request.URI)
	ruled, wait := o.ruled.Attempt(rules.Target{Trunk: target.Trunk, PBX: target.PBX, URI: uri, NextHop: target.Address}, request, target.Dial)
	return request, ruled, wait
}
