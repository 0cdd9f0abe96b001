package callevents

import (
	"slices"

	"pbxmate/esl"
)

// longestChain bounds the search for who dialled a leg, through loopbacks.
const longestChain = 16

// callOf finds a leg's call, or begins one.
func (f *Feature) callOf(leg *esl.Leg) *call {
	if c := f.byLeg[leg]; c != nil {
		return c
	}

	d := f.descriptionOf(leg)
	c := f.calls.byID[d.ID]
	if c == nil {
		c = &call{Description: d}
		f.calls.byID[d.ID] = c
	}
	f.add(leg, c)

	if leg.Dialled {
		c.noteUser(leg.PhoneOf)
	}
	if stored, _ := storedOn(leg); stored.ID != c.ID && !leg.Ended {
		f.store(c, leg)
	}
	return c
}

// descriptionOf goes back from a leg to the one that dialled it, until it finds one whose call is known.
func (f *Feature) descriptionOf(leg *esl.Leg) Description {
	for range longestChain {
		if c := f.byLeg[leg]; c != nil {
			return c.Description
		}
		if stored, ok := storedOn(leg); ok {
			return stored
		}

		origin := f.fs.Leg(leg.Origin)
		if origin == nil {
			break
		}
		leg = origin
	}

	// The caller may have hung up at the moment of dialling, or may not be recovered yet.
	if c := f.calls.byID[leg.Origin]; c != nil {
		return c.Description
	}
	return describe(leg)
}

func storedOn(leg *esl.Leg) (Description, bool) {
	d, ok := esl.DecodeState[Description](leg.Var(callVar))
	return d, ok && d.ID != ""
}

func (f *Feature) store(c *call, legs ...*esl.Leg) {
	for _, leg := range legs {
		f.fs.SetVar(leg, callVar, esl.EncodeState(c.Description))
	}
}

func (f *Feature) add(leg *esl.Leg, c *call) {
	f.byLeg[leg] = c
	c.legs = append(c.legs, leg)
}

func (f *Feature) remove(leg *esl.Leg, c *call) {
	delete(f.byLeg, leg)
	delete(f.shown, leg)
	c.legs = slices.DeleteFunc(c.legs, func(other *esl.Leg) bool { return other == leg })
}

// renamed keeps a leg in its call when it is given another UUID. The view makes a new Leg of it.
func (f *Feature) renamed(oldUUID string, leg *esl.Leg) {
	for old, c := range f.byLeg {
		if old.UUID == oldUUID && old != leg {
			f.remove(old, c)
			f.add(leg, c)
			return
		}
	}
}

// realLegs lists the legs of a conversation that reach somebody, with the given one first if it does.
func (f *Feature) realLegs(leg *esl.Leg) []*esl.Leg {
	return slices.DeleteFunc(f.fs.Call(leg), (*esl.Leg).IsLoopback)
}
