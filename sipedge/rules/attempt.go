package rules

import (
	"cmp"
	"slices"

	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/sdp"
	"pbxmate/sipedge/trunk"
)

// Target is where an attempt goes. For a call without a route, it has only the URI.
type Target struct {
	Trunk   *trunk.Trunk // when outbound
	PBX     *trunk.PBX   // when inbound
	URI     sip.URI      // the request URI; its user is not read
	NextHop sip.URI
}

// Verdict is what a rule decided. The zero one lets the message pass.
type Verdict struct {
	Rule      string
	Status    int
	Reason    string
	Drop      bool
	NextTrunk bool

	reason *template.Template
}

// Decides reports whether the message does not simply pass.
func (v *Verdict) Decides() bool { return v.Status != 0 || v.Drop || v.NextTrunk }

// Attempt is the rules' view of a call at one target.
type Attempt struct {
	Verdict Verdict    // of the request
	Codecs  sdp.Policy // for the dialog's later offers

	call                *Call
	scope               variable.Scope
	uriEdited, toEdited bool
}

func (c *Call) newAttempt(target Target) *Attempt {
	a := c.spare
	if c.spare = nil; a == nil {
		a = new(Attempt)
	}
	*a = Attempt{call: c, scope: variable.Scope{
		Message: c.Request, Request: c.Request, Source: c.Source, Socket: c.Socket, URI: target.URI, NextHop: target.NextHop,
		Now: c.started, Direction: string(Inbound), Attributes: slices.Clip(c.carried), Places: c.set.places,
	}}
	a.scope.URI.User = c.URI.User
	if c.PBX != nil {
		a.scope.Direction = string(Outbound)
	}
	if pbx := cmp.Or(c.PBX, target.PBX); pbx != nil {
		a.scope.PBX = pbx.Name
	}
	if t := cmp.Or(c.Trunk, target.Trunk); t != nil {
		a.scope.Trunk, a.scope.TrunkAttributes = t.Name, t.Attributes
	}
	return a
}

// Attempt runs the rules for one target, and edits request, a copy that is addressed to it already.
// dial applies the route's strip and prepend. After a Wait, call it again with a fresh copy.
func (c *Call) Attempt(target Target, request *sip.Message, dial func(string) string) (*Attempt, Wait) {
	a := c.newAttempt(target)
	var lastCodecRule *rule
	for _, r := range c.rules.all {
		if r.routes && !a.replayRoute(r) || !r.routes && !a.holds(r) {
			continue
		}
		verdict := &r.verdict
		if r.lookup != nil {
			failed, wait := a.lookUp(r)
			if wait != nil {
				return nil, wait
			}
			if failed && r.lookup.onFailure.Decides() {
				verdict = &r.lookup.onFailure
			}
		}
		a.set(r.attributes)
		a.applyNumber(r)
		codecs := a.Codecs
		if a.edit(r, request); a.Codecs != codecs {
			lastCodecRule = r
		}
		if c.firstMatch(r) {
			r.matches.Add(1)
			a.tell(r, true)
		}
		if verdict.Decides() && a.mayRefuse(r) {
			a.Verdict = a.decide(r, *verdict)
			return a, nil
		}
		if r.stop {
			break
		}
	}
	if a.uriEdited {
		a.writeURI(request, dial)
	}
	if err := a.Codecs.Apply(request); err != nil {
		if c.fail(lastCodecRule, err); a.mayRefuse(lastCodecRule) {
			a.Verdict = Verdict{Rule: lastCodecRule.name, Status: 488, Reason: "Not Acceptable Here", NextTrunk: true}
		}
		a.Codecs = ""
	}
	return a, nil
}

func (a *Attempt) holds(r *rule) bool {
	return (r.trunks == nil || slices.Contains(r.trunks, a.scope.Trunk)) && (r.when == nil || r.when(&a.scope))
}

// replayRoute reports whether a rule matched when the route was decided: the choice of trunk cannot undo that.
func (a *Attempt) replayRoute(r *rule) bool {
	return slices.ContainsFunc(a.call.routed, func(step routeStep) bool { return step.rule == r })
}

func (a *Attempt) applyNumber(r *rule) {
	switch {
	case r.number == nil:
	case r.routes:
		a.scope.URI.User = a.call.routed[slices.IndexFunc(a.call.routed, func(step routeStep) bool { return step.rule == r })].user
	case a.renumber(r):
		a.uriEdited = true
	}
}

func (a *Attempt) renumber(r *rule) (changed bool) {
	user := r.number.Render(&a.scope)
	if user == "" {
		a.call.fail(r, errEmptyNumber)
		return false
	}
	a.scope.URI.User = user
	return true
}

// set fills in all values first, so that their order in the table does not matter.
func (a *Attempt) set(attributes []namedTemplate) {
	all := a.scope.Attributes
	for _, attribute := range attributes {
		all = append(all, variable.Attribute{Name: attribute.name, Value: attribute.Render(&a.scope)})
	}
	a.scope.Attributes = all
}

func (a *Attempt) edit(r *rule, m *sip.Message) {
	for _, change := range r.edits {
		if err := change(a, m); err != nil {
			a.call.fail(r, err)
		}
	}
}

func (c *Call) firstMatch(r *rule) bool {
	if c.matched.Bit(r.index) != 0 {
		return false
	}
	c.matched.SetBit(&c.matched, r.index, 1)
	if c.watch != nil {
		c.match(r)
	}
	return true
}

func (a *Attempt) tell(r *rule, deliver bool) {
	if r.log != nil {
		r.log(a, r)
	}
	if deliver {
		for _, delivery := range r.deliveries {
			delivery(a, r)
		}
	}
}

func (a *Attempt) mayRefuse(r *rule) bool {
	switch c := a.call; {
	case !c.Emergency:
		return true
	case c.watch != nil:
		c.note(r, "may not refuse an emergency call")
	default:
		c.set.services.Log.Warn("a rule may not refuse an emergency call", "rule", r.name, "call_id", c.id())
	}
	return false
}

func (a *Attempt) decide(r *rule, v Verdict) Verdict {
	v.Rule, v.Reason = r.name, v.reason.Render(&a.scope)
	return v
}

// writeURI gives the request its edited URI. To follows the number, unless a rule chose its user.
func (a *Attempt) writeURI(request *sip.Message, dial func(string) string) {
	before, _ := sip.ParseURI(request.URI)
	uri := a.scope.URI
	if number := dial(uri.Number()); number != uri.Number() {
		uri.User = sip.EscapeUser(number)
	}
	request.URI = uri.String()
	if to := request.Address(sip.To); !a.toEdited && to.URI.User == before.User && uri.User != before.User {
		to.URI.User = uri.User
		request.Set(sip.To, to.String())
	}
}
