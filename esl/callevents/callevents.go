// Package callevents follows each call through FreeSWITCH's legs, and reports what happens to it.
package callevents

import (
	"slices"
	"strings"
	"time"

	"pbxmate/esl"
)

const (
	// missingAfter is how long after a new connection a call may still turn up. The second is for a recovery.
	missingAfter        = 3 * time.Second
	missingAfterRestart = time.Minute
)

// heldVar is what the dialplan of caller ID leaves on a consulted leg.
const heldVar = "pbxmate_held"

// Calls outlive a connection, so that one which ended while there was none is still reported.
type Calls struct {
	listener Listener
	core     string
	byID     map[string]*call
}

// NewCalls makes an empty set.
func NewCalls(listener Listener) *Calls { return &Calls{listener: listener, byID: map[string]*call{}} }

// Feature is the calls of one connection. While nobody listens it keeps nothing, and sends no command.
type Feature struct {
	fs    *esl.Switch
	calls *Calls
	byLeg map[*esl.Leg]*call  // nil while nobody listens
	shown map[*esl.Leg]string // the UUID of the party that a phone was last said to show
}

// Attach starts from the calls that are up now.
func Attach(fs *esl.Switch, calls *Calls) *Feature {
	f := &Feature{fs: fs, calls: calls}
	for _, c := range calls.byID {
		c.legs = nil
	}

	wait := missingAfter
	if calls.core != fs.Core {
		wait = missingAfterRestart
	}
	calls.core = fs.Core

	f.followListener(nil)
	if len(calls.byID) > 0 {
		fs.After(wait, f.endMissing)
	}
	return f
}

// followListener forgets all calls when the listeners have gone, and learns them when one has come.
// It leaves out the leg whose event is being handled.
func (f *Feature) followListener(current *esl.Leg) {
	if !f.calls.listener.Listening() {
		f.byLeg, f.shown = nil, nil
		clear(f.calls.byID)
		return
	}
	if f.byLeg != nil {
		return
	}

	f.byLeg, f.shown = map[*esl.Leg]*call{}, map[*esl.Leg]string{}
	for _, leg := range f.fs.Legs() {
		if leg != current && !leg.IsLoopback() {
			f.adopt(leg)
		}
	}
}

// adopt takes over a leg whose beginning was not seen.
func (f *Feature) adopt(leg *esl.Leg) {
	c := f.callOf(leg)
	c.isKnown = true
	c.hasRung = c.hasRung || !leg.Dialled
	f.shown[leg] = leg.Var(heldVar) // a recovery shows that party again

	if leg.Answered {
		c.noteAnswer(leg.AnsweredAt)
		c.noteUser(leg.PhoneOf)
	}
}

func (f *Feature) endMissing() {
	f.followListener(nil)
	for _, c := range f.calls.byID {
		if len(c.legs) == 0 {
			f.end(c, nil, "unknown")
		}
	}
}

// Handle follows one event.
func (f *Feature) Handle(event esl.Event, leg *esl.Leg) {
	f.followListener(leg)
	if f.byLeg == nil || leg == nil {
		return
	}

	name := event.Name()
	isReplayed := name == "CHANNEL_DATA" || esl.IsTrue(event.Var("recovered"))
	switch {
	case name == "CHANNEL_UUID":
		f.renamed(event["Old-Unique-ID"], leg)
	case leg.IsLoopback():
	case leg.Ended:
		f.hungUp(leg, strings.ToLower(event["Hangup-Cause"]))
	case isReplayed && f.byLeg[leg] == nil:
		f.adopt(leg)
	case name == "CHANNEL_CREATE" && !isReplayed:
		f.created(leg)
	case name == "CHANNEL_ANSWER" && !isReplayed:
		f.answered(leg)
	case name == "CHANNEL_ANSWER":
		f.adopt(leg)
	}

	if name == "CHANNEL_BRIDGE" && !leg.Ended {
		f.bridged(leg)
	}
}

// Notice reports what another feature has done.
func (f *Feature) Notice(n esl.Notice) {
	f.followListener(nil)
	if f.byLeg == nil {
		return
	}

	legs := f.realLegs(n.Leg)
	if len(legs) == 0 || legs[0].Ended && f.byLeg[legs[0]] == nil {
		return
	}
	leg := legs[0]
	c := f.callOf(leg)

	r := Report{Kind: Noticed, Notice: n.Kind, Extension: n.User, Slot: n.Slot, By: n.By}
	if n.Kind == esl.ShownOther {
		if f.shown[leg] == n.Other.UUID {
			return
		}
		f.shown[leg] = n.Other.UUID

		r.Extension, r.Shown = leg.PhoneOf, n.Other.Party
		if held := f.byLeg[n.Other]; held != nil && held != c {
			r.Related = held.ID
		}
	}
	f.report(c, leg, r)
}

func (f *Feature) created(leg *esl.Leg) {
	c := f.callOf(leg)
	if leg.Dialled {
		return
	}

	changed := c.noteCallee(leg)
	if changed {
		f.store(c, c.legs...)
	}

	// Of a group's phones, the one that answers is the call's. Until then any will do.
	isOfTenant := func(user esl.Extension) bool { return user.User != "" && user.Domain == leg.PhoneOf.Domain }
	if !slices.ContainsFunc(c.tenants, isOfTenant) {
		c.noteUser(leg.PhoneOf)
	}
	f.report(c, leg, Report{Kind: Ringing, Extension: leg.PhoneOf})
}

// answered passes over a caller's leg that is answered only because the callee's was.
func (f *Feature) answered(leg *esl.Leg) {
	c := f.callOf(leg)
	if leg.Dialled && (!c.answered.IsZero() || len(c.legs) > 1) {
		return
	}

	c.noteAnswer(leg.AnsweredAt)
	c.noteUser(leg.PhoneOf)
	f.report(c, leg, Report{Kind: Answered, Extension: leg.PhoneOf})
}

// bridged puts all the legs of a conversation into one call.
func (f *Feature) bridged(leg *esl.Leg) {
	legs := f.realLegs(leg)
	var kept *call
	for _, each := range legs {
		if c := f.callOf(each); kept == nil || !kept.outlives(c) {
			kept = c
		}
	}

	for _, each := range legs {
		if left := f.callOf(each); left != kept {
			f.move(each, left, kept)
		}
	}
}

func (f *Feature) move(leg *esl.Leg, from, to *call) {
	f.remove(leg, from)
	f.add(leg, to)
	f.store(to, leg)
	f.fs.Execute(leg, esl.App{Name: "eval", Arg: "pbxmate checkpoint"}) // FreeSWITCH stores a leg around any application

	to.noteUser(leg.PhoneOf)
	to.noteAnswer(time.Now())
	f.report(to, leg, Report{Kind: Joined, Extension: leg.PhoneOf, Related: from.ID})

	switch {
	case len(from.legs) > 0:
	case from.isKnown:
		f.end(from, leg, "joined")
	default: // such as a pickup's, of which nobody has heard
		delete(f.calls.byID, from.ID)
	}
}

func (f *Feature) hungUp(leg *esl.Leg, cause string) {
	c := f.callOf(leg)
	f.remove(leg, c)
	if len(c.legs) == 0 {
		f.end(c, leg, cause)
	}
}

func (f *Feature) end(c *call, last *esl.Leg, cause string) {
	delete(f.calls.byID, c.ID)
	f.report(c, last, Report{Kind: Ended, Cause: cause})
}
