package rules

import (
	"errors"
	"slices"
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
func (c *Call) Route() (route Route, _ Wait) {
	if len(c.rules.routing) == 0 {
		return Route{}, nil
	}
	a := c.newAttempt(Target{URI: c.URI})
	c.routed, c.spare = c.routed[:0], a
	for _, r := range c.rules.routing {
		if !a.applies(r) {
			continue
		}
		if r.lookup != nil {
			if _, wait := a.lookUp(r); wait != nil {
				return Route{}, wait
			}
		}
		a.setAttributes(r.attributes)
		if r.routes {
			if r.number != nil && a.renumber(r) {
				route.Number = a.scope.URI.Number()
			}
			if name := r.useTrunk.Render(&a.scope); name != "" {
				route.Trunk = name
			}
			c.routed = append(c.routed, routeStep{r, a.scope.URI.User})
		}
		if r.stop {
			break
		}
	}
	return route, nil
}

var errEmptyNumber = errors.New("number: it is empty")

// matchedAtRouting reports whether a rule matched when the route was decided: the choice of trunk cannot undo that.
func (a *Attempt) matchedAtRouting(r *rule) bool {
	return slices.ContainsFunc(a.call.routed, func(step routeStep) bool { return step.rule == r })
}

func (a *Attempt) applyNumber(r *rule) {
	switch {
	case r.number == nil:
	case r.routes:
		a.scope.URI.User = a.call.routed[slices.IndexFunc(a.call.routed, func(step routeStep) bool { return step.rule == r })].user
	case a.renumber(r):
		a.uriEdited = true
	}
}

func (a *Attempt) renumber(r *rule) (changed bool) {
	user := r.number.Render(&a.scope)
	if user == "" {
		a.call.fail(r, errEmptyNumber)
		return false
	}
	a.scope.URI.User = user
	return true
}
