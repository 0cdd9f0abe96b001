package rules

import (
	"errors"
	"fmt"
	"math/big"
	"net/netip"
	"slices"
	"time"

	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// Arrival is a request from outside any dialog.
type Arrival struct {
	Request *sip.Message // never changed
	URI     sip.URI      // its request URI, with the called number as the user
	Source  sip.Endpoint
	Socket  netip.AddrPort
	PBX     *trunk.PBX   // the caller, when outbound
	Trunk   *trunk.Trunk // the caller, when inbound
}

// Call is what the rules remember of one call. It is used on one goroutine at a time.
type Call struct {
	Arrival
	// Emergency keeps rules from refusing, dropping or diverting the call.
	Emergency bool

	set     *Set
	rules   *requestRules
	started time.Time
	routed  []routeStep
	matched big.Int // a bit for each rule that has matched
	fetched []*fetched
	carried variable.Attributes // set by reply and failure rules, for later attempts
	watch   *[]Match
	spare   *Attempt // that Route has finished with
}

// routeStep is what a rule did to the route.
type routeStep struct {
	rule *rule
	user string
}

// Begin starts a call. It is nil when no rule could apply to it.
func (s *Set) Begin(arrival Arrival) *Call {
	rules := &s.inbound
	if arrival.PBX != nil {
		rules = &s.outbound
	}
	if len(rules.all)+len(s.reply)+len(s.failure) == 0 {
		return nil
	}
	return &Call{Arrival: arrival, set: s, rules: rules, started: time.Now()}
}

func (c *Call) id() string { return c.Request.Get(sip.CallID) }

// HeadersToAdd guesses how many headers the rules will add. The call may be nil.
func (c *Call) HeadersToAdd() int {
	if c == nil {
		return 0
	}
	return c.rules.headers
}

// MayDrop reports whether any rule could drop the call.
func (c *Call) MayDrop() bool { return c.rules.mayDrop }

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
		if !a.holds(r) {
			continue
		}
		if r.lookup != nil {
			if _, wait := a.lookUp(r); wait != nil {
				return Route{}, wait
			}
		}
		a.set(r.attributes)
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

// fail reports an action that was left out.
func (c *Call) fail(r *rule, err error) {
	if c.watch != nil {
		c.note(r, "left out: %v", err)
	} else {
		c.set.report(r, c.id(), err)
	}
}

// Match is a rule that matched in a rehearsal, with what it did besides editing the message.
type Match struct {
	Rule  string   `json:"rule"`
	Notes []string `json:"notes,omitempty"`
	index int
}

// DryRun lists in matches what the rules do, in place of logging it and sending messages and webhooks.
func (c *Call) DryRun(matches *[]Match) { c.watch = matches }

func (c *Call) match(r *rule) *Match {
	// Requests' rules come first, each kind in the order of the file.
	index := r.index + len(c.set.all)*max(0, slices.Index([]Event{Outbound, Reply, Failure}, r.on))
	at, found := slices.BinarySearchFunc(*c.watch, index, func(m Match, index int) int { return m.index - index })
	if !found {
		*c.watch = slices.Insert(*c.watch, at, Match{Rule: r.name, index: index})
	}
	return &(*c.watch)[at]
}

func (c *Call) note(r *rule, format string, args ...any) {
	if m, note := c.match(r), fmt.Sprintf(format, args...); !slices.Contains(m.Notes, note) {
		m.Notes = append(m.Notes, note)
	}
}
