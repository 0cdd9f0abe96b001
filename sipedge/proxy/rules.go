package proxy

import (
	"context"
	"errors"
	"slices"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/sdp"
)

// route plans the call, once the rules have had their say, and starts it.
func (s *responseContext) route() {
	var choice rules.Route
	if s.ruled != nil {
		var wait rules.Wait
		if choice, wait = s.ruled.Route(); wait != nil {
			s.awaitLookup(wait, s.route)
			return
		}
	}
	var err error
	s.plan, err = s.makePlan(s.Router, choice)
	s.best = outcome{status: 404, reason: "No Route", cause: NoRoute}
	if refusal, ok := errors.AsType[*routing.Refusal](err); ok {
		s.best = outcome{status: refusal.Status, reason: refusal.Reason, cause: NoRoute, detail: refusal.Reason, retryAfter: refusal.RetryAfter}
	}
	if s.ruled != nil && len(s.plan.Forks) == 0 {
		s.ruleUnrouted()
	} else {
		s.nextParallelFork()
	}
}

// awaitLookup holds up this call alone. One that may yet be dropped gets no 100 Trying.
func (s *responseContext) awaitLookup(wait rules.Wait, again func()) {
	if !s.ruled.MayDrop() {
		s.server.Trying()
	}
	s.await(func(context.Context) { wait() }, func() {
		if !s.done {
			again()
		}
	})
}

// ruleUnrouted runs the rules on a call that has nowhere to go: the front desk must still hear of a 911.
func (s *responseContext) ruleUnrouted() {
	_, ruled, wait := s.applyRules(routing.Target{})
	switch {
	case wait != nil:
		s.awaitLookup(wait, s.ruleUnrouted)
		return
	case ruled.Verdict.Drop:
		s.drop(ruled.Verdict)
	case ruled.Verdict.Status != 0 && !ruled.Verdict.NextTrunk:
		s.best = refusedBy(ruled.Verdict)
	default:
		s.ruleFailure(ruled, &s.best, sip.Endpoint{})
	}
	s.sendBestResponse()
}

func refusedBy(v rules.Verdict) outcome {
	if v.Status == 0 {
		v.Status, v.Reason = 503, "No Trunk Available"
	}
	return outcome{status: v.Status, reason: v.Reason, cause: RuleRefused, detail: v.Rule}
}

func (s *responseContext) drop(v rules.Verdict) {
	s.done = true
	s.cancelBranches()
	s.call.end(RuleDropped, v.Rule)
	s.server.Abandon()
}

// ruleTarget runs the rules for the lane's new target, before the call takes any of its slots.
func (l *serialFork) ruleTarget() {
	s := l.context
	if s.stopped {
		l.end()
		return
	}
	var wait rules.Wait
	if l.request, l.ruled, wait = s.applyRules(l.target); wait != nil {
		s.awaitLookup(wait, l.ruleTarget)
		return
	}
	switch v := l.ruled.Verdict; {
	case v.Drop:
		s.drop(v)
	case v.NextTrunk:
		o := refusedBy(v)
		if l.note(l.target.Address.String(), o); len(s.branches) == 0 { // a real failure tells the caller more
			s.considerResponse(o, false)
		}
		l.leaveTrunk()
		l.advance()
	case v.Status != 0:
		l.note(l.target.Address.String(), refusedBy(v))
		s.considerResponse(refusedBy(v), true)
		l.end()
	default:
		s.server.Trying()
		s.admit(l.scopes, l.admitted)
	}
}

// nextRequest is the request for one more address of the lane's target.
func (l *serialFork) nextRequest() *sip.Message {
	switch {
	case l.ruled == nil:
		return l.context.fit(l.target)
	case len(l.endpoints) == 0:
		return l.request
	default:
		return l.request.Clone()
	}
}

// leaveTrunk forgets the other addresses and gateways of the lane's target.
func (l *serialFork) leaveTrunk() {
	l.endpoints = nil
	l.targets = slices.DeleteFunc(slices.Clone(l.targets), func(t routing.Target) bool { return t.Trunk != nil && t.Trunk == l.target.Trunk })
}

// ruleFailure runs the rules on a failure, and reports whether they ask for the next trunk.
func (s *responseContext) ruleFailure(ruled *rules.Attempt, o *outcome, from sip.Endpoint) (nextTrunk bool) {
	if ruled == nil {
		return false
	}
	response := o.response
	if response != nil {
		ruled.Reply(response, from)
	} else {
		response = s.server.Response(o.status, o.reason)
	}
	v := ruled.Failure(response, from)
	if v.Status != 0 && !s.stopped { // a caller who cancelled is owed 487
		o.status, o.reason, response.Status, response.Reason = v.Status, v.Reason, v.Status, v.Reason
	}
	if o.response == nil {
		o.headers = append(o.headers, slices.DeleteFunc(response.Headers, func(h sip.Header) bool { return h.Kind != sip.Other })...)
	}
	return v.NextTrunk
}

// ruleReply runs the rules on a provisional or successful response, and reports whether it may pass.
func (a *branch) ruleReply(response *sip.Message) (passes bool) {
	if a.ruled == nil {
		return true
	}
	limitLateOffer(a.ruled.Codecs, a.request, response)
	if response.Status >= 200 && a.ruled.HasReplyRules() && a.request.Method == sip.INVITE {
		a.fork.context.call.answering = a.ruled
	}
	return !a.ruled.Reply(response, a.flow.Remote).Drop
}

// limitLateOffer edits the offer that a response makes to an INVITE without one. It cannot be
// refused, so one that would be left with no codec passes as it is.
func limitLateOffer(codecs sdp.Policy, request, response *sip.Message) {
	if request.Body == "" && request.Method == sip.INVITE {
		_ = codecs.Apply(response)
	}
}

func (d *dialog) codecs() sdp.Policy { return sdp.Policy(d.Codecs) }

// refuseCodecs applies the dialog's policy to an offer, and reports whether no codec is left.
func (d *dialog) refuseCodecs(request *sip.Message) bool {
	policy := d.codecs()
	if request.Method == sip.PRACK { // it may be an answer, and must not be refused
		_ = policy.WithoutOrder().Apply(request)
		return false
	}
	return policy.Apply(request) != nil
}

// ruleRepeat edits a retransmitted 2xx, which may be an offer or an answer.
func (d *dialog) ruleRepeat(response *sip.Message, from sip.Endpoint, initial bool) {
	_ = d.codecs().WithoutOrder().Apply(response)
	if ruled := d.call.answering; ruled != nil && initial {
		ruled.Repeat(response, from)
	}
}
