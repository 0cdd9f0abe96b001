package proxy

import (
	"testing"

	"pbxmate/sipedge/sip"
)

func TestChoiceOfTheBestResponse(t *testing.T) {
	failure := func(kind failureKind, status int) bestResponse {
		return bestResponse{outcome: outcome{response: new(sip.Message), status: status}, kind: kind}
	}
	cancelled := bestResponse{outcome: requestTerminated, kind: routeFailure}
	timerC := bestResponse{outcome: timedOut(NoAnswer, ""), kind: calleeFailure}

	for _, c := range []struct {
		name           string
		state          contextState
		earlier, later bestResponse
		wantStatus     int
		wantState      contextState
	}{
		{"the last route", searching, failure(routeFailure, 408), failure(routeFailure, 503), 503, searching},
		{"callee over route", searching, failure(calleeFailure, 500), failure(routeFailure, 408), 500, searching},
		{"the lower class", searching, failure(calleeFailure, 486), failure(calleeFailure, 302), 302, searching},
		{"the first of a class", searching, failure(calleeFailure, 486), failure(calleeFailure, 404), 486, searching},
		{"a 6xx stops", searching, failure(calleeFailure, 486), failure(calleeFailure, 603), 603, stopping},
		{"a 6xx stays", stopping, failure(calleeFailure, 603), failure(calleeFailure, 487), 603, stopping},
		{"busy crosses CANCEL", stopping, cancelled, failure(calleeFailure, 486), 486, stopping},
		{"route after CANCEL", stopping, cancelled, failure(routeFailure, 503), 487, stopping},
		{"timeout after CANCEL", stopping, cancelled, timerC, 487, stopping},
	} {
		rc := responseContext{state: c.state, best: c.earlier}
		rc.considerResponse(c.later.outcome, c.later.kind)

		if rc.best.outcome.status != c.wantStatus || rc.state != c.wantState {
			t.Errorf("%s: got %d in state %d, want %d in state %d",
				c.name, rc.best.outcome.status, rc.state, c.wantStatus, c.wantState)
		}
	}
}
