package proxy

import (
	"context"
	"errors"
	"time"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
)

// serialFork tries targets one after another, and each address of each.
type serialFork struct {
	context   *responseContext
	targets   routing.SerialFork // still to try
	target    routing.Target
	scopes    []limit.Scope // of target
	endpoints []sip.Endpoint
	request   *sip.Message   // as the rules made it for target
	ruled     *rules.Attempt // nil without rules
}

// advance starts the next attempt, or ends the lane.
func (l *serialFork) advance() {
	s := l.context
	switch {
	case s.stopped || len(l.endpoints) == 0 && len(l.targets) == 0:
		l.end()
	case len(l.endpoints) > 0:
		to := l.endpoints[0]
		l.endpoints = l.endpoints[1:]
		l.startBranch(to)
	default:
		l.target, l.targets = l.targets[0], l.targets[1:]
		if s.source.PBX != nil {
			s.Layer.Trace.Label(s.call.CallID, l.target.Trunk.Name)
			l.scopes = scopes(l.target.Trunk, l.target.Gateway, s.source.PBX)
		} else {
			l.scopes = scopes(s.source.Trunk, nil, l.target.PBX)
		}
		if s.releaseIdle(); s.ruled != nil {
			l.ruleTarget()
		} else {
			s.admit(l.scopes, l.admitted)
		}
	}
}

func (l *serialFork) end() {
	l.scopes = nil
	if !l.context.done {
		l.context.releaseIdle()
		l.context.forkEnded(l)
	}
}

func (l *serialFork) admitted(refusal *limit.Refusal) {
	if refusal != nil {
		detail := string(refusal.Scope.Kind) + " " + refusal.Scope.Name + " is at " + refusal.Reason
		reason := "Limit Reached (" + refusal.Reason + ")"
		l.skip(outcome{status: 503, reason: reason, cause: Limited, detail: detail, retryAfter: refusal.RetryAfter})
		return
	}
	s, address := l.context, l.target.Address
	if endpoints, ok := s.Resolver.Cached(address); ok {
		l.resolved(endpoints, nil)
		return
	}
	var endpoints []sip.Endpoint
	var err error
	s.await(func(ctx context.Context) { endpoints, err = s.Resolver.Resolve(ctx, address) }, func() { l.resolved(endpoints, err) })
}

func (l *serialFork) resolved(endpoints []sip.Endpoint, err error) {
	if len(endpoints) > 0 {
		l.endpoints = l.context.Router.Fit(l.target, endpoints)
		l.advance()
		return
	}
	if err == nil {
		err = errors.New(l.target.Address.Host + " has no address")
	}
	l.skip(unreachable(err))
}

// skip goes on past a target to which nothing was sent.
func (l *serialFork) skip(o outcome) {
	if !l.context.done {
		l.note(l.target.Address.String(), o)
		if l.context.ruleFailure(l.ruled, &o, sip.Endpoint{}) {
			l.leaveTrunk()
		}
		l.context.considerResponse(o, false)
	}
	l.advance()
}

func (l *serialFork) note(address string, o outcome) {
	c := l.context.call
	if l.context.source.PBX != nil {
		c.Trunk = l.target.Trunk.Name
	} else {
		c.PBX = l.target.PBX.Name
	}
	attempt := Attempt{Trunk: c.Trunk, Address: address, Status: o.status, Ended: time.Now()}
	if o.status >= 300 {
		attempt.Cause, attempt.Detail = o.cause, o.detail
	}
	c.Attempts = append(c.Attempts, attempt)
}

// failoverTimeout is the short wait before failing over. The last way gets the full time.
func (l *serialFork) failoverTimeout() time.Duration {
	switch s := l.context; {
	case len(l.endpoints) == 0 && len(l.targets) == 0 && len(s.plan.Forks) == 0 && len(s.forks) == 1:
		return 0
	case s.source.PBX != nil:
		return l.target.Trunk.Timeout.Std()
	default:
		return l.target.PBX.Timeout.Std()
	}
}

// failsOver tells a failure of the way from an answer about the callee.
func (l *serialFork) failsOver(o outcome) bool {
	switch {
	case o.response == nil:
		return o.cause != NoAnswer
	case l.context.source.PBX != nil:
		return l.target.Trunk.FailsOver(o.status)
	default:
		return l.target.PBX.FailsOver(o.status)
	}
}
