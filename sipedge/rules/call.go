package rules

import (
	"math/big"
	"net/netip"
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
	User    string       // who authenticated at the PBX, if that says so
}

// CallState is what the rules remember of one call. It is used on one goroutine at a time.
type CallState struct {
	Arrival
	// Emergency keeps rules from refusing, dropping or diverting the call.
	Emergency bool
	Tenant    string

	set     *Set
	rules   *requestRules // of the call's direction
	started time.Time
	dryRun  *[]Match // nil for a real call

	routed  []routeStep
	matched big.Int // a bit for each rule that has matched
	fetched []*fetched
	carried variable.Attributes // set by reply and failure rules, for later attempts
	spare   *BranchState        // that Route has finished with, kept to save an allocation
}

// Begin starts a call. It is nil when no rule could apply to it.
func (s *Set) Begin(arrival Arrival) *CallState {
	rules := &s.inbound
	if arrival.PBX != nil {
		rules = &s.outbound
	}
	if len(rules.all)+len(s.reply)+len(s.failure) == 0 {
		return nil
	}
	return &CallState{Arrival: arrival, set: s, rules: rules, started: time.Now()}
}

func (c *CallState) id() string { return c.Request.Get(sip.CallID) }

// HeadersToAdd guesses how many headers the rules will add. The call may be nil.
func (c *CallState) HeadersToAdd() int {
	if c == nil {
		return 0
	}
	return c.rules.headers
}

// MayDrop reports whether any rule could drop the call.
func (c *CallState) MayDrop() bool { return c.rules.mayDrop }

// fail reports an action that was left out.
func (c *CallState) fail(r *rule, err error) {
	if c.dryRun != nil {
		c.note(r, "left out: %v", err)
	} else {
		c.set.report(r, c.id(), err)
	}
}
