package proxy

import (
	"net/netip"
	"slices"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
)

// DryRunInput is the call that a dry run plays.
type DryRunInput struct {
	Request   *sip.Message
	Responses []*sip.Message
	From      sip.Endpoint
	Socket    netip.AddrPort
	Source    routing.Source
	Trunk     string // as if the request asked for it
}

// DryRunResult is what the rules did to one message.
type DryRunResult struct {
	Target        routing.Target
	Refusal       error // why there is no target
	Matches       []rules.Match
	Verdict       rules.Verdict
	Before, After *sip.Message // as it would be passed on without the rules, and with them
}

// DryRun takes a request to its first target, and then each response back, as a call would.
// It makes lookups and sends nothing.
func DryRun(router *routing.Router, set *rules.Set, input DryRunInput) []DryRunResult {
	dialled, _ := sip.ParseURI(input.Request.URI)
	run := dryRun{router: router}
	run.plain = initialRequest{message: input.Request, source: input.Source, dialled: dialled, namedTrunk: input.Trunk}
	if run.plain.isOutbound() {
		run.plain.user = userOf(input.Request)
	}
	input.Request.Remove(UserHeader)
	run.initial = run.plain
	run.initial.beginRules(set, input.From, input.Socket)

	results := []DryRunResult{run.request()}
	for _, response := range input.Responses {
		results = append(results, run.response(results[0].Target, response))
	}
	return results
}

// dryRun stands in for a response context. It waits for lookups in place.
type dryRun struct {
	router  *routing.Router
	initial initialRequest
	plain   initialRequest     // the same without any rules
	applied *rules.BranchState // for the target that was chosen; nil without rules
}

func (r *dryRun) request() (result DryRunResult) {
	if r.initial.rules != nil {
		r.initial.rules.DryRun(&result.Matches)
	}

	plan, refusal := r.initial.makePlan(r.router, r.chooseRoute())
	result.Refusal = refusal
	targets := slices.Concat(slices.Concat(plan.Forks...)...)
	if len(targets) == 0 {
		targets = routing.SerialFork{{}} // the rules run without a route too
	}

	for _, target := range targets {
		result.Target = target
		result.Before = r.plain.copyFor(target)
		result.After, result.Verdict = r.applyRules(target)
		if !result.Verdict.NextTrunk {
			break
		}
	}

	// An inbound target has the rules' number in it.
	direct, err := r.plain.query(r.router, rules.Route{})
	if err == nil && !r.plain.isOutbound() {
		result.Before = r.plain.copyFor(direct.Forks[0][0][0])
	}
	return result
}

func (r *dryRun) chooseRoute() rules.Route {
	for {
		choice, wait := r.initial.chooseRoute()
		if wait == nil {
			return choice
		}
		wait()
	}
}

func (r *dryRun) applyRules(target routing.Target) (*sip.Message, rules.Verdict) {
	if r.initial.rules == nil {
		return r.initial.copyFor(target), rules.Verdict{}
	}

	for {
		request, applied, wait := r.initial.applyRules(target)
		if wait == nil {
			r.applied = applied
			return request, applied.Verdict
		}
		wait()
	}
}

func (r *dryRun) response(target routing.Target, response *sip.Message) (result DryRunResult) {
	result = DryRunResult{Target: target, Before: response, After: response.Clone()}
	if r.initial.rules == nil {
		return result
	}

	r.initial.rules.DryRun(&result.Matches)
	from, _ := target.Address.Endpoint()
	result.Verdict = r.applied.Reply(result.After, from)
	if !sip.IsFailure(response.Status) {
		return result
	}

	result.Verdict = r.applied.Failure(result.After, from)
	if result.Verdict.Status != 0 {
		result.After.Status = result.Verdict.Status
		result.After.Reason = result.Verdict.Reason
	}
	return result
}
