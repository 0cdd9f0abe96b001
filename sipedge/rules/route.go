package rules

import (
	"errors"
	"strings"
)

// routeStep is what a rule did to the route.
type routeStep struct {
	rule *rule
	user string
}

// Route is the rules' say in where a call goes. An empty field leaves things as they are.
type Route struct {
	Number string
	Trunk  string
}

// Route runs the rules that decide the route. Call it again after a Wait.
func (c *CallState) Route() (route Route, _ Wait) {
	if len(c.rules.routing) == 0 {
		return Route{}, nil
	}

	a := c.newAttempt(Target{URI: c.URI})
	c.spare = a
	c.routed = c.routed[:0]

	for _, r := range c.rules.routing {
		if !a.applies(r) {
			continue
		}

		_, wait := a.lookUp(r)
		if wait != nil {
			return Route{}, wait
		}
		a.setAttributes(r.attributes)

		if r.routes {
			a.steer(r, &route)
		}
		if r.stop {
			break
		}
	}
	return route, nil
}

// steer gives the route a rule's number and trunk, and remembers the step for each branch.
func (a *BranchState) steer(r *rule, route *Route) {
	if r.number != nil {
		changed := a.renumber(r)
		if changed {
			route.Number = a.scope.URI.UserText()
		}
	}
	if name := r.useTrunk.Render(&a.scope); name != "" {
		route.Trunk = name
	}

	a.call.routed = append(a.call.routed, routeStep{rule: r, user: a.scope.URI.User})
}

// routeStepOf is nil unless the rule matched when the route was decided.
func (c *CallState) routeStepOf(r *rule) *routeStep {
	for i := range c.routed {
		if c.routed[i].rule == r {
			return &c.routed[i]
		}
	}
	return nil
}

var errEmptyNumber = errors.New("number: it is empty")

func (a *BranchState) applyNumber(r *rule) {
	switch {
	case r.number == nil:
	case r.routes:
		a.scope.URI.User = a.call.routeStepOf(r).user
	default:
		changed := a.renumber(r)
		a.uriEdited = a.uriEdited || changed
	}
}

func (a *BranchState) renumber(r *rule) (changed bool) {
	user := r.number.Render(&a.scope)
	if user == "" {
		a.call.fail(r, errEmptyNumber)
		return false
	}

	if !strings.Contains(user, ";") && a.scope.URI.IsSIP() {
		user += string(a.scope.URI.NumberParams())
	}
	a.scope.URI.User = user
	return true
}
