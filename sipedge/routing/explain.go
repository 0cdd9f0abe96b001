package routing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// Question is a call that is not placed.
type Question struct {
	Number  string
	Caller  string // user, or user@domain
	PBX     string // that calls out; default the first
	Trunk   string // that the PBX names, or that the call comes in on
	Inbound bool
}

// Explanation is what would happen to a call now. Weights may give the next call another order.
type Explanation struct {
	Number    string         `json:"number"`
	Direction Direction      `json:"direction"`
	Basis     Basis          `json:"basis,omitempty"`
	Prefix    string         `json:"prefix"`
	Strategy  trunk.Strategy `json:"strategy,omitempty"`
	Emergency bool           `json:"emergency"`
	Steps     []Step         `json:"steps"`
	Skipped   []Step         `json:"skipped"`
	Refusal   string         `json:"refusal,omitempty"` // the response that the caller would get
}

// Step is one target. Parallel forks are tried one after another, and the serial forks of each at once.
type Step struct {
	ParallelFork int      `json:"stage,omitzero"`
	SerialFork   int      `json:"lane,omitzero"`
	Trunk        string   `json:"trunk,omitempty"`
	PBX          string   `json:"pbx,omitempty"`
	Address      string   `json:"address,omitempty"`
	URI          string   `json:"uri,omitempty"`
	Servers      []string `json:"servers,omitempty"`
	Note         string   `json:"note,omitempty"`
}

// Explain plans a call as Outbound or Inbound would, and may wait for DNS. The error is a mistake in the question.
// full says which limit would pass a target over, if any.
func (r *Router) Explain(ctx context.Context, q Question, full func(Target) string) (Explanation, error) {
	q.Number = NumberOf(q.Number)
	if q.Number == "" {
		return Explanation{}, errors.New("give the number")
	}

	e := Explanation{Number: q.Number, Direction: Outbound, Steps: []Step{}, Skipped: []Step{}}
	decide := r.decideOutbound
	if q.Inbound {
		e.Direction = Inbound
		decide = r.decideInbound
	}

	s := r.snapshot.Load()
	chosen, plan, err := decide(s, q)
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		e.Refusal = refusal.Error()
	} else if err != nil {
		return Explanation{}, err
	}

	e.Basis, e.Emergency = chosen.basis, chosen.emergency
	if chosen.route != nil {
		e.Prefix, e.Strategy = chosen.prefix, chosen.route.Strategy
	}

	r.addSteps(ctx, &e, plan, full)
	if !q.Inbound {
		e.Skipped = append(e.Skipped, r.leftOut(s, chosen)...)
	}
	if len(e.Steps) == 0 && e.Refusal == "" {
		e.Refusal = "503 Service Unavailable"
	}
	return e, nil
}

// addSteps lists each target of the plan as tried or as skipped.
func (r *Router) addSteps(ctx context.Context, e *Explanation, plan Plan, full func(Target) string) {
	for i, parallel := range plan.Forks {
		for j, serial := range parallel {
			for _, target := range serial {
				step, viable := r.describe(ctx, target, e.Number)
				if limit := full(target); limit != "" && !plan.Emergency {
					step.Note = limit
					viable = false
				}

				if viable {
					step.ParallelFork, step.SerialFork = i+1, j+1
					e.Steps = append(e.Steps, step)
				} else {
					e.Skipped = append(e.Skipped, step)
				}
			}
		}
	}
}

// callerOf reads user or user@domain.
func callerOf(text, defaultHost string) sip.URI {
	user, domain, _ := strings.Cut(strings.TrimPrefix(text, "sip:"), "@")
	caller := trunk.URI(user, domain)
	caller.Host = cmp.Or(caller.Host, defaultHost)
	return caller
}

func (r *Router) decideOutbound(s *snapshot, q Question) (choice, Plan, error) {
	pbx := s.table.pbx(q.PBX)
	switch {
	case pbx == nil && q.PBX != "":
		return choice{}, Plan{}, fmt.Errorf("there is no PBX named %q", q.PBX)
	case pbx == nil && len(s.table.pbxs) > 0:
		pbx = s.table.pbxs[0]
	case pbx == nil:
		pbx = new(trunk.PBX)
	}

	caller := callerOf(q.Caller, pbx.Address.Host)
	chosen, refusal := s.chooseTrunks(Query{Number: q.Number, Caller: caller, PBX: pbx, Trunk: q.Trunk})
	if refusal != nil {
		return chosen, Plan{}, refusal
	}
	plan, err := r.planOutbound(s, chosen)
	return chosen, plan, err
}

func (r *Router) decideInbound(s *snapshot, q Question) (choice, Plan, error) {
	t := s.table.byName[q.Trunk]
	switch {
	case q.PBX != "":
		return choice{}, Plan{}, errors.New("an inbound call comes from a trunk, not a PBX")
	case t == nil && q.Trunk != "":
		return choice{}, Plan{}, fmt.Errorf("there is no trunk named %q", q.Trunk)
	case t == nil && len(s.table.trunks) != 1:
		return choice{}, Plan{}, errors.New("name the trunk that the call comes in on")
	case t == nil:
		t = s.table.trunks[0]
	}

	dialled := trunk.URI(q.Number, t.Domain)
	callee := calleeOf(t, dialled, dialled)
	chosen, refusal := s.choosePBXs(t, callee, callerOf(q.Caller, dialled.Host))
	if refusal != nil {
		return chosen, Plan{}, refusal
	}
	return chosen, r.planInbound(s, chosen, callee), nil
}

func (r *Router) describe(ctx context.Context, target Target, number string) (_ Step, resolves bool) {
	step := Step{Address: target.Address.String()}
	if target.PBX != nil {
		step.PBX, step.URI = target.PBX.Name, target.URI.String()
	} else {
		step.Trunk, step.URI = target.Trunk.Name, trunk.URI(target.Dial(number), target.Trunk.Domain).String()
	}

	endpoints, err := r.resolver.Resolve(ctx, target.Address)
	for _, endpoint := range r.Fit(target, endpoints) {
		step.Servers = append(step.Servers, endpoint.String())
	}

	state, _ := r.stateOf(r.snapshot.Load(), target)
	if err != nil {
		step.Note = err.Error()
	} else if state != Up {
		step.Note = string(state)
	}
	return step, err == nil
}

// leftOut lists the trunks and gateways that were chosen, but are not in the plan.
func (r *Router) leftOut(s *snapshot, chosen choice) (steps []Step) {
	for _, name := range chosen.names {
		t := s.table.byName[name]
		if t == nil {
			steps = append(steps, Step{Trunk: name, Note: "no such trunk"})
			continue
		}
		for _, gateway := range t.Gateways {
			state, _ := r.stateOf(s, Target{Trunk: t, Gateway: &gateway, Address: gateway.Address})
			if state == Disabled || (state != Up && !chosen.emergency) {
				steps = append(steps, Step{Trunk: name, Address: gateway.Address.String(), Note: string(state)})
			}
		}
	}
	return steps
}
