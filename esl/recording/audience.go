package recording

import (
	"slices"
	"time"

	"pbxmate/esl"
)

const (
	// holdDelay is how late the hold of one call may come after a phone has answered another.
	holdDelay = time.Second
	// bugRemoval lets FreeSWITCH take a media bug off its list, which it does just after the event.
	bugRemoval = 200 * time.Millisecond
)

var errUnknownListener = esl.Conflict.Errorf("someone listens in whose leg cannot be found, so their recording cannot be masked")

// audience lists the legs that hear a leg or are heard by it, itself first. They are masked and unmasked as one.
func (f *Feature) audience(leg *esl.Leg) []*esl.Leg {
	legs := []*esl.Leg{leg}
	for i := 0; i < len(legs); i++ {
		legs = f.appendNeighbours(legs, legs[i])
	}
	return legs
}

// refreshAudience is audience on fresh facts.
func (f *Feature) refreshAudience(leg *esl.Leg) ([]*esl.Leg, error) {
	legs := []*esl.Leg{leg}
	var fresh []*esl.Leg
	listed := map[string]bool{}

	for i := 0; i < len(legs); i++ {
		if !slices.Contains(fresh, legs[i]) {
			call, err := f.fs.RefreshCall(legs[i])
			if err != nil {
				return nil, err
			}
			fresh = append(fresh, call...)
		}
		if name := legs[i].Conference; !listed[name] {
			listed[name] = true
			f.refreshConference(name)
		}
		legs = f.appendNeighbours(legs, legs[i])
	}
	return legs, nil
}

// appendNeighbours adds the legs that share audio with one directly.
func (f *Feature) appendNeighbours(legs []*esl.Leg, leg *esl.Leg) []*esl.Leg {
	beside := f.fs.Select(func(other *esl.Leg) bool {
		return other.ListensTo == leg.UUID || leg.ListensTo == other.UUID || f.phoneMixes(leg, other)
	})

	for _, next := range slices.Concat(f.fs.Call(leg), beside, f.conferenceOf(leg).members) {
		if !next.Ended && !slices.Contains(legs, next) {
			legs = append(legs, next)
		}
	}
	return legs
}

// phoneMixes reports whether a phone talks on both legs at once, which is all that shows of its own three-way call.
func (f *Feature) phoneMixes(a, b *esl.Leg) bool {
	talks := func(leg *esl.Leg) bool { return leg.Answered && !leg.Holding() && !f.state(leg).justTaken }
	return sameDevice(a, b) && talks(a) && talks(b)
}

func sameDevice(a, b *esl.Leg) bool {
	return a != b && !a.PhoneOf.IsZero() && a.PhoneOf == b.PhoneOf && a.Device == b.Device
}

func (f *Feature) otherLegsOfDevice(leg *esl.Leg) []*esl.Leg {
	return f.fs.Select(func(other *esl.Leg) bool { return sameDevice(leg, other) })
}

// answered keeps a waiting call from passing for a three-way call, and taking the mask of the one before it.
func (f *Feature) answered(leg *esl.Leg) {
	if len(f.otherLegsOfDevice(leg)) == 0 {
		return
	}

	f.state(leg).justTaken = true
	f.fs.After(holdDelay, func() {
		f.state(leg).justTaken = false
		f.spreadOverDevice(leg)
	})
}

// resumed follows a phone that takes a call off hold, as it does to begin a three-way call.
func (f *Feature) resumed(leg *esl.Leg) {
	f.settleDevice(leg)
	f.spreadOverDevice(leg)
}

// settleDevice takes a phone's calls to be as they seem, since its user has acted on them.
func (f *Feature) settleDevice(leg *esl.Leg) {
	for _, each := range append(f.otherLegsOfDevice(leg), leg) {
		f.state(each).justTaken = false
	}
}

func (f *Feature) spreadOverDevice(leg *esl.Leg) {
	if slices.ContainsFunc(f.otherLegsOfDevice(leg), func(other *esl.Leg) bool { return f.phoneMixes(leg, other) }) {
		f.reconcileIfRecorded(f.audience(leg))
	}
}

// followListener masks a leg that has begun to eavesdrop, and stores on whom for the next daemon.
func (f *Feature) followListener(leg *esl.Leg) {
	if leg.ListensTo == leg.Var(esl.ListensVar) {
		return
	}

	f.fs.SetVar(leg, esl.ListensVar, leg.ListensTo)
	f.reconcileIfRecorded(f.audience(leg))
}

// checkListeners fails when more eavesdrop on a leg than are known to, as with `eavesdrop all`.
func (f *Feature) checkListeners(leg *esl.Leg) error {
	counted := f.state(leg).listeners
	if counted > 0 && counted > len(f.fs.Select(func(other *esl.Leg) bool { return other.ListensTo == leg.UUID })) {
		return errUnknownListener
	}
	return nil
}

// listenerLeft looks at a leg again whose mask the listener may have spoilt.
func (f *Feature) listenerLeft(leg *esl.Leg) {
	if f.state(leg).exposed {
		f.fs.After(bugRemoval, func() { f.reconcile(leg) })
	}
}
