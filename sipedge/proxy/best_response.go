package proxy

import "pbxmate/sipedge/sip"

// bestResponse is the failure that the caller gets if no branch is answered (RFC 3261 section 16.7, step 6).
type bestResponse struct {
	outcome outcome
	kind    failureKind
}

// failureKind says whether another target might do better.
type failureKind uint8

const (
	// routeFailure is about the way to the callee, such as a gateway that is down. The search goes on.
	routeFailure failureKind = iota
	// calleeFailure is about the call itself, such as 486 Busy Here. No further parallel fork is tried.
	calleeFailure
)

// considerResponse keeps the failure that tells the caller most.
func (rc *responseContext) considerResponse(o outcome, kind failureKind) {
	candidate := bestResponse{outcome: o, kind: kind}
	if rc.mayReplaceBest(candidate) && candidate.beats(rc.best) {
		rc.best = candidate
	}

	// A 6xx speaks for every target (step 5).
	if kind == calleeFailure && o.isGlobalFailure() {
		rc.cancelBranches()
	}
}

// mayReplaceBest keeps the failures that cancelling causes from hiding why the search ended.
func (rc *responseContext) mayReplaceBest(candidate bestResponse) bool {
	if rc.state == searching {
		return true
	}
	sentByCallee := candidate.kind == calleeFailure && candidate.outcome.response != nil
	return sentByCallee && !rc.best.outcome.isGlobalFailure()
}

// beats prefers any later failure to one of the route. Of the callee's, it prefers a 6xx, and then the lowest class.
func (r bestResponse) beats(earlier bestResponse) bool {
	switch {
	case earlier.kind == routeFailure:
		return true
	case r.kind == routeFailure:
		return false
	case r.outcome.isGlobalFailure():
		return true
	default:
		return sip.ClassOf(r.outcome.status) < sip.ClassOf(earlier.outcome.status)
	}
}

// sendBestResponse ends a call that no branch answered.
func (rc *responseContext) sendBestResponse() {
	if rc.state == completed {
		return
	}
	rc.state = completed

	best := rc.best.outcome
	if best.status == sip.StatusRequestTerminated {
		best.cause = Cancelled
		best.detail = ""
	}

	c := rc.call
	if c.hangup != nil {
		best = c.hangup.outcome
	}
	c.record.Status = best.status
	if c.kind != counted && best.response == nil {
		rc.proxy.log.Info("request failed",
			"call_id", c.record.CallID, "method", rc.server.Request.Method, "reason", best.cause, "detail", best.detail)
	}

	c.end(best.cause, best.detail) // first, so that the caller's next call finds the slots free
	rc.sendInOrder(best)
}
