package proxy

import (
	"context"
	"slices"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
)

// awaitLookup holds up this call alone. One that may yet be dropped gets no 100 Trying.
func (rc *responseContext) awaitLookup(wait rules.Wait, resume func()) {
	if !rc.initial.rules.MayDrop() {
		rc.server.Trying()
	}

	rc.await(func(context.Context) { wait() }, func(panicked error) {
		switch {
		case rc.state == completed:
		case panicked != nil && rc.state == searching && !rc.isEmergency():
			// The lookup might have barred the call, so it does not go on without the answer.
			rc.best = bestResponse{outcome: internalError(RuleRefused, panicked), kind: calleeFailure}
			rc.cancelBranches()
			rc.sendBestResponse()
		default:
			resume()
		}
	})
}

// isEmergency can be asked before the call has a plan.
func (rc *responseContext) isEmergency() bool {
	return rc.plan.Emergency || rc.initial.dialsEmergency(rc.proxy.router)
}

// applyRulesWithoutRoute runs the rules on a call that has nowhere to go: the front desk must still hear of a 911.
func (rc *responseContext) applyRulesWithoutRoute() {
	_, applied, wait := rc.initial.applyRules(routing.Target{})
	if wait != nil {
		rc.awaitLookup(wait, rc.applyRulesWithoutRoute)
		return
	}

	switch verdict := applied.Verdict; {
	case verdict.Drop:
		rc.drop(verdict)
		return
	case verdict.Status != 0 && !verdict.NextTrunk:
		rc.best.outcome = refusedBy(verdict)
	default:
		rc.applyFailureRules(applied, &rc.best.outcome, sip.Endpoint{})
	}
	rc.sendBestResponse()
}

func refusedBy(verdict rules.Verdict) outcome {
	o := outcome{status: verdict.Status, reason: verdict.Reason, cause: RuleRefused, detail: verdict.Rule}
	if o.status == 0 {
		o.status = sip.StatusServiceUnavailable
		o.reason = "No Trunk Available"
	}
	return o
}

// applyRequestRules runs the rules for the fork's new target, before the call takes any of its slots.
func (f *serialFork) applyRequestRules() {
	rc := f.context
	if rc.state != searching {
		f.end()
		return
	}

	var wait rules.Wait
	f.request, f.rules, wait = rc.initial.applyRules(f.target)
	if wait != nil {
		rc.awaitLookup(wait, f.applyRequestRules)
		return
	}

	switch verdict := f.rules.Verdict; {
	case verdict.Drop:
		rc.drop(verdict)

	case verdict.NextTrunk:
		refused := refusedBy(verdict)
		f.recordAttempt(f.target.Address.String(), refused)
		if len(rc.branches) == 0 { // a real failure tells the caller more
			rc.considerResponse(refused, routeFailure)
		}
		f.leaveTrunk()
		f.advance()

	case verdict.Status != 0:
		refused := refusedBy(verdict)
		f.recordAttempt(f.target.Address.String(), refused)
		rc.considerResponse(refused, calleeFailure)
		f.end()

	default:
		rc.server.Trying()
		f.admit()
	}
}

// applyFailureRules lets the rules edit a failure, and reports whether they ask for the next trunk.
func (rc *responseContext) applyFailureRules(applied *rules.BranchState, o *outcome, from sip.Endpoint) (nextTrunk bool) {
	if applied == nil {
		return false
	}

	response := o.response
	if response != nil {
		applied.Reply(response, from)
	} else {
		response = rc.server.Response(o.status, o.reason)
	}

	verdict := applied.Failure(response, from)
	if verdict.Status != 0 && rc.state == searching { // a caller who cancelled is owed 487
		o.status, o.reason = verdict.Status, verdict.Reason
		response.Status, response.Reason = verdict.Status, verdict.Reason
	}
	if o.response == nil {
		added := slices.DeleteFunc(response.Headers, func(h sip.Header) bool { return h.Kind != sip.Other })
		o.headers = append(o.headers, added...)
	}
	return verdict.NextTrunk
}

// applyReplyRules runs the rules on a provisional or successful response, and reports whether it may pass.
func (b *branch) applyReplyRules(response *sip.Message) (forward bool) {
	if b.rules == nil {
		return true
	}

	request := b.forwarded.request
	limitLateOffer(b.rules.Codecs, request, response)
	if request.Method == sip.INVITE && sip.IsFinal(response.Status) && b.rules.HasReplyRules() {
		b.context.call.answerRules = b.rules
	}

	verdict := b.rules.Reply(response, b.forwarded.flow.Remote)
	return !verdict.Drop
}
