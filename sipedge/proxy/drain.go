package proxy

import "pbxmate/sipedge/sip"

// SetDraining starts or stops refusing new calls.
func (p *Proxy) SetDraining(draining bool) { p.draining.Store(draining) }

// Draining reports whether new calls are refused.
func (p *Proxy) Draining() bool { return p.draining.Load() }

// obeyDrain turns away a call that has not been sent anywhere yet. The refusal has no
// Retry-After, on which the caller would keep its emergency calls from the edge too.
func (rc *responseContext) obeyDrain() {
	isNewCall := rc.call.kind == counted && rc.state == searching && len(rc.branches) == 0
	if !isNewCall || rc.plan.Emergency || !rc.proxy.Draining() {
		return
	}

	draining := outcome{status: sip.StatusServiceUnavailable, reason: "Draining", cause: Drained}
	rc.best = bestResponse{outcome: draining, kind: calleeFailure}
}
