package proxy

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
)

// serialFork tries targets one after another (RFC 3261 section 16.6), and each address
// of each (RFC 3263 section 4.3). A target passes the rules, the budgets, the limits and DNS, in that order.
type serialFork struct {
	context *responseContext
	targets routing.SerialFork // still to try

	// These belong to the current target.
	target      routing.Target
	scopes      []limit.Scope
	accounts    []budget.ID
	endpoints   []sip.Endpoint     // still to try
	request     *sip.Message       // as the rules made it
	rules       *rules.BranchState // nil without rules
	redirection redirection
}

// advance starts the next branch, or ends the fork.
func (f *serialFork) advance() {
	switch {
	case f.context.state != searching || f.isExhausted():
		f.end()
	case len(f.endpoints) > 0:
		to := f.endpoints[0]
		f.endpoints = f.endpoints[1:]
		f.startBranch(to)
	case len(f.redirection.pending) > 0:
		f.nextContact()
	default:
		f.nextTarget()
	}
}

func (f *serialFork) isExhausted() bool {
	return len(f.endpoints) == 0 && len(f.redirection.pending) == 0 && len(f.targets) == 0
}

func (f *serialFork) nextTarget() {
	rc := f.context
	f.target = f.targets[0]
	f.targets = f.targets[1:]
	f.redirection = redirection{}

	if rc.initial.isOutbound() {
		rc.proxy.layer.Trace.Label(rc.call.record.CallID, f.target.Trunk.Name)
		f.scopes = scopes(f.target.Trunk, f.target.Gateway, rc.initial.source.PBX)
	} else {
		f.scopes = scopes(rc.initial.source.Trunk, nil, f.target.PBX)
	}
	rc.releaseUnusedSlots()

	if rc.initial.rules != nil {
		f.applyRequestRules()
	} else {
		f.admit()
	}
}

func (f *serialFork) end() {
	f.scopes = nil
	if f.context.state != completed {
		f.context.releaseUnusedSlots()
		f.context.forkEnded(f)
	}
}

// admitted looks up the target's addresses, unless the call got no slot for it.
func (f *serialFork) admitted(refused *outcome) {
	if refused != nil {
		f.skip(*refused)
		return
	}

	if holder := &f.context.initial.holder; holder.IsAt(f.target) {
		f.endpoints = []sip.Endpoint{holder.Server}
		holder.Server = sip.Endpoint{} // it is tried once
		f.advance()
		return
	}
	f.lookUp(f.target.Address, f.resolved)
}

func (f *serialFork) lookUp(address sip.URI, then func([]sip.Endpoint, error)) {
	rc := f.context
	if endpoints, ok := rc.proxy.resolver.Cached(address); ok {
		then(endpoints, nil)
		return
	}

	var endpoints []sip.Endpoint
	var err error
	rc.await(
		func(ctx context.Context) { endpoints, err = rc.proxy.resolver.Resolve(ctx, address) },
		func(panicked error) { then(endpoints, cmp.Or(panicked, err)) })
}

func (f *serialFork) resolved(endpoints []sip.Endpoint, err error) {
	if len(endpoints) > 0 {
		f.endpoints = f.context.proxy.router.Fit(f.target, endpoints)
		f.advance()
		return
	}

	if err == nil {
		err = errors.New(f.target.Address.Host + " has no address")
	}
	f.skip(unreachable(err))
}

// nextRequest is the request for one more address of the target.
func (f *serialFork) nextRequest() (request *sip.Message) {
	if f.rules == nil {
		request = f.context.initial.copyFor(f.target)
	} else {
		request = f.request.Clone()
	}

	if contact := f.redirection.current; contact.IsSIP() {
		request.URI = contact.String()
	}
	return request
}

// skip goes on past a target to which nothing was sent.
func (f *serialFork) skip(o outcome) {
	rc := f.context
	if rc.state != completed {
		f.recordAttempt(f.target.Address.String(), o)
		nextTrunk := rc.applyFailureRules(f.rules, &o, sip.Endpoint{})
		if nextTrunk {
			f.leaveTrunk()
		}
		rc.considerResponse(o, routeFailure)
	}

	f.advance()
}

// leaveTrunk forgets the other addresses and gateways of the target.
func (f *serialFork) leaveTrunk() {
	f.endpoints, f.redirection.pending = nil, nil
	f.targets = slices.DeleteFunc(slices.Clone(f.targets), func(t routing.Target) bool {
		return t.Trunk != nil && t.Trunk == f.target.Trunk
	})
}

// recordAttempt adds what became of one address to the call's record.
func (f *serialFork) recordAttempt(address string, o outcome) {
	record := &f.context.call.record
	if f.context.initial.isOutbound() {
		record.Trunk = f.target.Trunk.Name
	} else {
		record.PBX = f.target.PBX.Name
	}

	attempt := Attempt{Trunk: record.Trunk, Address: address, Status: o.status, Ended: time.Now()}
	if sip.IsFailure(o.status) {
		attempt.Cause = o.cause
		attempt.Detail = o.detail
	}
	record.Attempts = append(record.Attempts, attempt)
}

// failoverTimeout is the short wait for any response before failing over.
// It is zero for the call's last address, which gets the transaction's full time.
func (f *serialFork) failoverTimeout() time.Duration {
	rc := f.context
	switch {
	case f.isExhausted() && len(rc.forks) == 1 && len(rc.plan.Forks) == 0:
		return 0
	case rc.initial.isOutbound():
		return f.target.Trunk.Timeout.Std()
	default:
		return f.target.PBX.Timeout.Std()
	}
}

// failsOver tells a failure of the route from one about the callee.
func (f *serialFork) failsOver(o outcome) bool {
	switch {
	case o.response == nil:
		return o.cause != NoAnswer
	case f.context.initial.isOutbound():
		return f.target.Trunk.FailsOver(o.status)
	default:
		return f.target.PBX.FailsOver(o.status) || f.seeksHolder(o)
	}
}
