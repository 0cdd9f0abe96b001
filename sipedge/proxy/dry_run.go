package proxy

import (
	"net/netip"
	"slices"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
)

// DryRunInput is a call to rehearse.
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

// DryRun takes a request to its first target, and then each response back, as a call would. It makes lookups and sends nothing.
func DryRun(router *routing.Router, set *rules.Set, script DryRunInput) []DryRunResult {
	dialled, _ := sip.ParseURI(script.Request.URI)
	o := initialRequest{original: script.Request, source: script.Source, dialled: dialled, named: script.Trunk}
	unruled := o
	var scene DryRunResult
	var choice rules.Route
	if o.beginRules(set, script.From, script.Socket); o.ruled != nil {
		o.ruled.DryRun(&scene.Matches)
		for wait := rules.Wait(func() {}); wait != nil; choice, wait = o.ruled.Route() {
			wait()
		}
	}
	plan, refusal := o.makePlan(router, choice)
	targets := slices.Concat(slices.Concat(plan.Forks...)...)
	if scene.Refusal = refusal; len(targets) == 0 {
		targets = routing.SerialFork{{}}
	}
	var ruled *rules.Attempt
	for _, scene.Target = range targets {
		if scene.Before, scene.After = unruled.fit(scene.Target), o.fit(scene.Target); o.ruled == nil {
			break
		}
		for wait := rules.Wait(func() {}); wait != nil; scene.After, ruled, wait = o.applyRules(scene.Target) {
			wait()
		}
		if scene.Verdict = ruled.Verdict; !scene.Verdict.NextTrunk {
			break
		}
	}
	if direct, err := unruled.query(router, rules.Route{}); err == nil && o.source.PBX == nil {
		scene.Before = unruled.fit(direct.Forks[0][0][0]) // an inbound target has the rules' number in it
	}
	scenes := []DryRunResult{scene}
	for _, response := range script.Responses {
		scenes = append(scenes, dryRunResponse(o.ruled, ruled, scene.Target, response))
	}
	return scenes
}

func dryRunResponse(call *rules.Call, ruled *rules.Attempt, target routing.Target, response *sip.Message) (scene DryRunResult) {
	scene = DryRunResult{Target: target, Before: response, After: response.Clone()}
	if call == nil {
		return scene
	}
	call.DryRun(&scene.Matches)
	from, _ := target.Address.Endpoint()
	if scene.Verdict = ruled.Reply(scene.After, from); response.Status >= 300 {
		if scene.Verdict = ruled.Failure(scene.After, from); scene.Verdict.Status != 0 {
			scene.After.Status, scene.After.Reason = scene.Verdict.Status, scene.Verdict.Reason
		}
	}
	return scene
}
