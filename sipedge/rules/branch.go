package rules

import (
	"cmp"
	"slices"

	"pbxmate/sipedge/number"
	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/sdp"
	"pbxmate/sipedge/trunk"
)

// Target is where a branch goes. For a call without a route, it has only the URI.
type Target struct {
	Trunk   *trunk.Trunk // when outbound
	PBX     *trunk.PBX   // when inbound
	URI     sip.URI      // the request URI; its user is not read
	NextHop sip.URI

	Dialling number.Dialling // of an outbound route
}

// BranchState is the rules' view of a call at one target.
type BranchState struct {
	Verdict  Verdict    // of the request
	Codecs   sdp.Policy // for the dialog's later offers
	RelaySet *int       // of rtpengines; nil leaves it to the trunk

	call      *CallState
	scope     variable.Scope
	uriEdited bool // scope.URI has yet to be written to the request
	toEdited  bool // a rule chose the user of To
}

func (c *CallState) newAttempt(target Target) *BranchState {
	a := c.spare
	c.spare = nil
	if a == nil {
		a = new(BranchState)
	}

	*a = BranchState{call: c, scope: variable.Scope{
		Message:    c.Request,
		Request:    c.Request,
		Source:     c.Source,
		Socket:     c.Socket,
		URI:        target.URI,
		NextHop:    target.NextHop,
		Now:        c.started,
		Direction:  string(Inbound),
		Tenant:     c.Tenant,
		User:       c.User,
		Dialling:   target.Dialling,
		Attributes: slices.Clip(c.carried),
		Places:     c.set.places,
	}}
	a.scope.URI.User = c.URI.User
	a.scope.Dialling.Home = c.set.home

	if c.PBX != nil {
		a.scope.Direction = string(Outbound)
	}
	if pbx := cmp.Or(c.PBX, target.PBX); pbx != nil {
		a.scope.PBX = pbx.Name
	}
	if t := cmp.Or(c.Trunk, target.Trunk); t != nil {
		a.scope.Trunk = t.Name
		a.scope.TrunkAttributes = t.Attributes
	}
	return a
}

// Branch runs the rules for one target, and edits request, a copy that is addressed to it already.
// dial applies the route's strip and prepend. After a Wait, call it again with a fresh copy.
func (c *CallState) Branch(target Target, request *sip.Message, dial func(string) string) (*BranchState, Wait) {
	a := c.newAttempt(target)

	var lastCodecRule *rule
	for _, r := range c.rules.all {
		if !a.appliesToRequest(r) {
			continue
		}

		lookupFailed, wait := a.lookUp(r)
		if wait != nil {
			return nil, wait
		}

		codecs := a.Codecs
		a.act(r, request)
		if a.Codecs != codecs {
			lastCodecRule = r
		}

		verdict := &r.verdict
		if lookupFailed && r.lookup.onFailure.Decides() {
			verdict = &r.lookup.onFailure
		}
		if verdict.Decides() {
			if !c.Emergency {
				a.Verdict = a.decide(r, *verdict)
				return a, nil
			}
			c.reportOverruled(r)
		}

		if r.stop {
			break
		}
	}

	if a.uriEdited {
		a.writeURI(request, dial)
	}
	a.applyCodecs(request, lastCodecRule)
	return a, nil
}

// Scope is what variables read after the rules have run.
func (a *BranchState) Scope() *variable.Scope { return &a.scope }

// act does what a rule does to a request, between its lookup and its verdict.
func (a *BranchState) act(r *rule, request *sip.Message) {
	a.setAttributes(r.attributes)
	a.applyNumber(r)
	a.edit(r, request)

	first := a.call.markMatched(r)
	if first {
		r.matches.Add(1)
		a.log(r)
		a.startDeliveries(r)
	}
}

// appliesToRequest does not ask again of a rule that decides the route: the choice of trunk cannot undo that.
func (a *BranchState) appliesToRequest(r *rule) bool {
	if r.routes {
		return a.call.routeStepOf(r) != nil
	}
	return a.applies(r)
}

func (a *BranchState) applies(r *rule) bool {
	if r.trunks != nil && !slices.Contains(r.trunks, a.scope.Trunk) {
		return false
	}
	return r.when == nil || r.when(&a.scope)
}

// setAttributes fills in all values first, so that their order in the table does not matter.
func (a *BranchState) setAttributes(attributes []namedTemplate) {
	all := a.scope.Attributes
	for _, attribute := range attributes {
		all = append(all, variable.Attribute{Name: attribute.name, Value: attribute.value.Render(&a.scope)})
	}
	a.scope.Attributes = all
}

func (a *BranchState) edit(r *rule, m *sip.Message) {
	for _, change := range r.edits {
		if err := change(a, m); err != nil {
			a.call.fail(r, err)
		}
	}
}

// writeURI gives the request its edited URI. To follows the number, unless a rule chose its user.
func (a *BranchState) writeURI(request *sip.Message, dial func(string) string) {
	before, _ := sip.ParseURI(request.URI)
	uri := a.scope.URI
	if sent := dial(uri.Number()); sent != uri.Number() {
		uri = uri.WithNumber(sent)
	}
	request.URI = uri.String()

	to := request.Address(sip.To)
	followsNumber := !a.toEdited && to.URI.User == before.User
	if followsNumber && uri.User != before.User {
		to.URI.User = uri.User
		request.Set(sip.To, to.String())
	}
}
