package proxy

// SetDraining starts or stops refusing new calls.
func (p *Proxy) SetDraining(draining bool) { p.draining.Store(draining) }

// Draining reports whether new calls are refused.
func (p *Proxy) Draining() bool { return p.draining.Load() }

// obeyDrain turns away a call that has not been sent anywhere yet. The refusal has no
// Retry-After, on which the caller would keep its emergency calls from the edge too.
func (s *responseContext) obeyDrain() {
	if s.Draining() && s.call.counted && len(s.branches) == 0 && !s.plan.Emergency && !s.stopped {
		s.best, s.decided = outcome{status: 503, reason: "Draining", cause: Drained}, true
	}
}
