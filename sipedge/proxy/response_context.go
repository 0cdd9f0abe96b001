package proxy

import (
	"math/rand/v2"
	"slices"
	"strings"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transaction"
)

// InternalTrunkHeader names the trunk in a request from this process.
const InternalTrunkHeader = "X-Pbxmate-Trunk"

// responseContext takes a request from outside any dialog through its plan, until the caller has a final response.
type responseContext struct {
	*shard
	initialRequest
	server   *transaction.Server
	call     *call
	loopMark string

	plan     routing.Plan  // what is left of it
	forks    []*serialFork // of the current stage
	branches []*branch
	best     outcome
	decided  bool // best is an answer about the callee, so no other way is tried
	stopped  bool // no more attempts start
	done     bool

	admitting bool
	waiting   []func()
}

func (s *shard) begin(in *transaction.Incoming, source routing.Source, dialled sip.URI, loopMark string) {
	request, outbound := in.Request, source.PBX != nil
	c := &call{Call: describe(request, outbound, request.Address(sip.From).URI, dialled), id: rand.Uint64()}
	if s.add(c); !outbound {
		s.Layer.Trace.Label(c.CallID, source.Trunk.Name)
	}
	if request.Method == sip.INVITE {
		c.FromName = strings.Clone(request.Address(sip.From).Name())
		c.count()
	}
	st := &responseContext{shard: s, initialRequest: initialRequest{original: request, source: source, dialled: dialled}, server: in.ServeQuietly(), call: c, loopMark: loopMark}
	st.server.Canceller = st

	header := s.settings.Load().TrunkHeader
	if in.Flow.Remote.Transport == sip.Internal {
		header = InternalTrunkHeader
	}
	st.named = request.Header(header)
	// Routes are the edge's to choose, and a PBX's credentials are not for a carrier.
	request.RemoveIf(func(h sip.Header) bool {
		return h.Kind == sip.Route || h.Kind == sip.Other && (h.Is(header) || outbound && digest.IsCredential(h))
	})

	if outbound {
		c.PBX = source.PBX.Name
	} else {
		c.Trunk = source.Trunk.Name
	}
	if st.beginRules(s.Rules.Load(), in.Flow.Remote, in.Flow.Local); st.ruled == nil {
		st.server.Trying()
	}
	st.route()
}

func (s *responseContext) nextParallelFork() {
	s.obeyDrain()
	if s.decided || s.stopped || len(s.plan.Forks) == 0 {
		s.sendBestResponse()
		return
	}
	stage := s.plan.Forks[0]
	s.plan.Forks = s.plan.Forks[1:]
	s.forks = make([]*serialFork, len(stage))
	for i, targets := range stage {
		s.forks[i] = &serialFork{context: s, targets: targets}
	}
	for _, l := range slices.Clone(s.forks) {
		l.advance()
	}
	if len(stage) == 0 {
		s.nextParallelFork()
	}
}

func (s *responseContext) forkEnded(ended *serialFork) {
	if s.forks = slices.DeleteFunc(s.forks, func(l *serialFork) bool { return l == ended }); len(s.forks) == 0 {
		s.nextParallelFork()
	}
}

// releaseIdle frees the slots that no lane is using.
func (s *responseContext) releaseIdle() {
	s.call.release(func(scope limit.Scope) bool {
		ofCaller := scope.Kind == limit.PBX && s.source.PBX != nil || scope.Kind == limit.Trunk && s.source.PBX == nil
		return !ofCaller && !slices.ContainsFunc(s.forks, func(l *serialFork) bool { return slices.Contains(l.scopes, scope) })
	})
}

// considerResponse keeps the failure that tells the caller most (RFC 3261 section 16.7).
func (s *responseContext) considerResponse(o outcome, aboutCallee bool) {
	switch {
	case s.stopped && (!aboutCallee || o.response == nil || s.best.status >= 600):
	case !s.decided, aboutCallee && (o.status >= 600 || o.status/100 < s.best.status/100):
		s.best, s.decided = o, aboutCallee
	}
	if aboutCallee && o.status >= 600 {
		s.cancelBranches()
	}
}

// cancelBranches cancels every attempt that is still open.
func (s *responseContext) cancelBranches(headers ...sip.Header) {
	s.stopped = true
	for _, a := range s.branches {
		a.cancel(headers...)
	}
}

// Cancel passes the caller's CANCEL on. The final response is the callee's, who may have answered already.
func (s *responseContext) Cancel(cancel *sip.Message) {
	if s.stopped {
		return
	}
	s.best, s.decided = terminated, false
	s.cancelBranches(reasons(cancel)...)
	if !slices.ContainsFunc(s.branches, func(a *branch) bool { return !a.over }) {
		s.sendBestResponse() // it waits for DNS or a slot
	}
}

func (s *responseContext) sendBestResponse() {
	if s.done {
		return
	}
	s.done, s.stopped = true, true
	o := s.best
	if o.status == 487 {
		o.cause, o.detail = Cancelled, ""
	}
	s.call.Status = o.status
	if !s.call.counted && o.response == nil {
		s.Log.Info("request failed", "call_id", s.call.CallID, "method", s.server.Request.Method, "reason", o.cause, "detail", o.detail)
	}
	s.call.end(o.cause, o.detail) // first, so that the caller's next call finds the slots free
	o.deliver(s.server)
}
