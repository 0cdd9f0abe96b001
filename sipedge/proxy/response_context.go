package proxy

import (
	"errors"
	"slices"
	"strings"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transaction"
)

// InternalTrunkHeader names the trunk in a request from this process.
const InternalTrunkHeader = "X-Pbxmate-Trunk"

// responseContext takes a request from outside any dialog through its
// targets, until the caller has a final response (RFC 3261 section 16.7).
//
// The plan is a list of parallel forks, which are tried in turn. Each runs its
// serial forks at the same time, and a serial fork has one branch pending at a time.
type responseContext struct {
	proxy    *Proxy
	loop     *transaction.Loop
	initial  initialRequest
	server   *transaction.Server
	call     *call
	loopMark string

	state     contextState
	plan      routing.Plan  // what is left of it
	forks     []*serialFork // of the current parallel fork
	branches  []*branch     // all that were started
	best      bestResponse
	admission admission
	accepted  bool // the caller has been sent a 2xx
}

// contextState is how far a response context has come. It only moves forward.
type contextState uint8

const (
	// searching may start new branches.
	searching contextState = iota
	// stopping follows a CANCEL (section 16.10) or a 6xx (section 16.7, step 5).
	// No branch starts, and the pending ones are cancelled and waited for.
	stopping
	// completed has sent the final response, or a rule dropped the request. Only a 2xx to an INVITE still passes.
	completed
)

// beginCall starts a call for a request that has passed validation.
func (s *shard) beginCall(in *transaction.Incoming, source routing.Source, dialled sip.URI, loopMark string) {
	request := in.Request
	rc := &responseContext{
		proxy:    s.proxy,
		loop:     s.loop,
		initial:  initialRequest{message: request, source: source, dialled: dialled},
		call:     s.newCall(request, source, dialled),
		server:   in.ServeQuietly(),
		loopMark: loopMark,
	}
	rc.server.Canceller = rc
	rc.call.context = rc
	s.proxy.contain(rc, rc.begin)
}

func (rc *responseContext) begin() {
	in, request := rc.server.Incoming, rc.initial.message

	trunkHeader := rc.proxy.settings.Load().TrunkHeader
	if in.Flow.Remote.Transport == sip.Internal {
		trunkHeader = InternalTrunkHeader
	}
	rc.initial.namedTrunk = request.Header(trunkHeader)

	if rc.initial.isOutbound() {
		rc.initial.user = userOf(request)
		rc.call.record.User = rc.initial.user
	}

	// Routes are the edge's to choose, and a PBX's credentials are not for a carrier.
	request.RemoveIf(func(h sip.Header) bool {
		return h.Kind == sip.Route || isForEdge(h, trunkHeader, rc.initial.isOutbound())
	})

	rc.initial.beginRules(rc.proxy.Rules.Load(), in.Flow.Remote, in.Flow.Local)
	if rc.initial.rules == nil { // a rule may drop the call, which then hears nothing
		rc.server.Trying()
	}

	if reference := referenceOf(request); reference.callID != "" {
		rc.findReferencedCall(reference)
	} else {
		rc.route()
	}
}

func (s *shard) newCall(request *sip.Message, source routing.Source, dialled sip.URI) *call {
	outbound := source.PBX != nil
	from := request.Address(sip.From)
	c := &call{record: newRecord(request, outbound, from.URI, dialled)}
	c.id = s.unusedCallNumber(&c.record)
	s.add(c)

	if outbound {
		c.record.PBX = source.PBX.Name
	} else {
		c.record.Trunk = source.Trunk.Name
		s.proxy.layer.Trace.Label(c.record.CallID, source.Trunk.Name)
	}
	if request.Method == sip.INVITE {
		c.record.FromName = strings.Clone(from.Name())
		c.withheld = isWithheld(request, from.URI)
		c.count()
	}
	return c
}

// isForEdge reports whether a request's header was meant for the edge alone.
func isForEdge(h sip.Header, trunkHeader string, fromPBX bool) bool {
	if h.Kind != sip.Other {
		return false
	}
	return h.Is(trunkHeader) || h.Is(UserHeader) || fromPBX && digest.IsCredential(h)
}

// route determines the targets (section 16.5), once the rules have had their say, and starts on them.
func (rc *responseContext) route() {
	choice, wait := rc.initial.chooseRoute()
	if wait != nil {
		rc.awaitLookup(wait, rc.route)
		return
	}

	plan, err := rc.initial.makePlan(rc.proxy.router, choice)
	rc.plan = plan
	rc.call.record.Tenant = plan.Tenant
	rc.call.record.Emergency = plan.Emergency
	rc.best.outcome = noRoute(err)

	if rc.initial.rules != nil && len(plan.Forks) == 0 {
		rc.applyRulesWithoutRoute()
	} else {
		rc.nextParallelFork()
	}
}

// noRoute is what the caller hears if no target is tried. err is the router's, and may be nil.
func noRoute(err error) outcome {
	refusal, ok := errors.AsType[*routing.Refusal](err)
	if !ok {
		return outcome{status: sip.StatusNotFound, reason: "No Route", cause: NoRoute}
	}
	return outcome{
		status:     refusal.Status,
		reason:     refusal.Reason,
		cause:      NoRoute,
		detail:     refusal.Reason,
		retryAfter: refusal.RetryAfter,
	}
}

// nextParallelFork starts the plan's next group of targets, or ends the search.
func (rc *responseContext) nextParallelFork() {
	rc.obeyDrain()
	if rc.state != searching || rc.best.kind == calleeFailure || len(rc.plan.Forks) == 0 {
		rc.sendBestResponse()
		return
	}

	parallel := rc.plan.Forks[0]
	rc.plan.Forks = rc.plan.Forks[1:]
	rc.forks = make([]*serialFork, len(parallel))
	for i, targets := range parallel {
		rc.forks[i] = &serialFork{context: rc, targets: targets}
	}

	for _, f := range slices.Clone(rc.forks) { // one that ends at once removes itself
		f.advance()
	}
	if len(parallel) == 0 {
		rc.nextParallelFork()
	}
}

func (rc *responseContext) forkEnded(ended *serialFork) {
	rc.forks = slices.DeleteFunc(rc.forks, func(f *serialFork) bool { return f == ended })
	if len(rc.forks) == 0 {
		rc.nextParallelFork()
	}
}

// cancelBranches ends the search, and cancels every branch that is still pending (section 16.7, step 10).
func (rc *responseContext) cancelBranches(headers ...sip.Header) {
	if rc.state == searching {
		rc.state = stopping
	}
	for _, b := range rc.branches {
		b.forwarded.cancel(headers...)
	}
}

// Cancel passes the caller's CANCEL on (section 16.10).
// The final response is the callee's, who may have answered already.
func (rc *responseContext) Cancel(cancel *sip.Message) {
	rc.proxy.contain(rc, func() { rc.stop(extensionHeaders(cancel)...) })
}

// stop ends the search for the caller, or for the edge itself. The headers go into each CANCEL.
func (rc *responseContext) stop(headers ...sip.Header) {
	if rc.state != searching {
		return
	}

	rc.best = bestResponse{outcome: requestTerminated, kind: routeFailure}
	rc.cancelBranches(headers...)

	if !slices.ContainsFunc(rc.branches, (*branch).isPending) {
		rc.sendBestResponse() // it was waiting for a lookup, DNS or a slot
	}
}

// drop ends the call without any response, as a rule asks.
func (rc *responseContext) drop(verdict rules.Verdict) {
	rc.state = completed
	rc.cancelBranches()
	rc.call.end(RuleDropped, verdict.Rule)
	rc.server.Abandon()
}
