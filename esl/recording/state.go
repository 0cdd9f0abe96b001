package recording

import (
	"time"

	"pbxmate/esl"
)

// maskState is where a leg is between a mask and an unmask:
//
//	unmasked --mask--> masked --unmask asked for--> draining --after preBuffer--> unmasked
//
// A newer mask takes a draining leg back to masked. A leg whose recordings hold nothing back skips draining.
type maskState int

const (
	// unmasked: its recordings run, or are started again if they were interrupted.
	unmasked maskState = iota
	// masked: its recordings are blanked, and in the mode Pause also paused.
	masked
	// draining: they are blanked but not paused, so that the audio which FreeSWITCH holds back is written as silence.
	draining
)

// legState is the truth about a leg. Its variables are a copy, for the next daemon.
type legState struct {
	maskState maskState
	mask      *mask     // nil while unmasked
	lifted    time.Time // when the mask that was last lifted had begun

	files   []file
	saved   string    // filesVar as it was last written
	stopped time.Time // when all its recordings were last stopped

	listeners int  // how many eavesdrop on it, by FreeSWITCH's count
	exposed   bool // something that hears it could not be masked
	justTaken bool // its phone has just answered it beside another call, and may be about to hold that one

	announcedIn string // the conference that it is in, by the events

	masksAtBridge bool // it starts a recording as it is bridged, and has maskAtBridgeVar
	keysBound     bool
	stockKeys     stockKeys
	swallowsKeys  bool // keys other than the codes match a binding that does nothing
	awaitsPartner bool // it was recovered, and its partner, which may hold the mask, may be still to come
}

func (s *legState) isMasked() bool { return s.maskState != unmasked }

// isIdle reports whether the leg has neither a recording nor a mask.
func (s *legState) isIdle() bool { return len(s.files) == 0 && !s.isMasked() }

// setMask enters masked, or with nil unmasked.
func (s *legState) setMask(m *mask) {
	s.mask = m
	s.maskState = masked
	if m == nil {
		s.maskState = unmasked
	}
}

// state reads a leg's variables the first time only, since later events may be older than what was set.
func (f *Feature) state(leg *esl.Leg) *legState {
	if state := f.legs[leg]; state != nil {
		return state
	}

	state := &legState{saved: leg.Var(filesVar)}
	if leg.Ended {
		return state
	}

	f.legs[leg] = state
	f.restoreMask(leg, state)
	f.restoreFiles(leg, state)
	return state
}

func (f *Feature) restoreMask(leg *esl.Leg, state *legState) {
	stored, ok := esl.DecodeState[mask](leg.Var(maskVar))
	if !ok || stored.Leg != leg.UUID {
		return // a loopback leg starts with a copy of another leg's variables
	}

	// A mask without tenants that a user has set is that user's tenant's.
	var by esl.Extension
	_ = by.UnmarshalText([]byte(stored.By)) // anything else is nobody
	if len(stored.Tenants) == 0 && !by.IsZero() {
		stored.Tenants = union([]string{by.Domain})
	}

	state.setMask(&stored)
	state.swallowsKeys = stored.Core == f.fs.Core && f.shouldSwallowKeys(leg) // a recovery loses the bindings
	f.resumeLater(leg, state.mask)
}

func (f *Feature) restoreFiles(leg *esl.Leg, state *legState) {
	stored, ok := esl.DecodeState[storedFiles](state.saved)
	if !ok || stored.Leg != leg.UUID {
		return
	}
	state.files = stored.Files

	if stored.Core == f.fs.Core {
		for _, each := range state.files {
			if !each.Interrupted {
				f.recorders[each.Path] = &recorder{leg: leg.UUID, file: each}
			}
		}
		return
	}

	// Another run of FreeSWITCH wrote these, so the leg was recovered and none of them is running.
	for i, old := range state.files {
		state.files[i] = file{Path: old.Path, Options: old.Options, Interrupted: true}
	}
	state.awaitsPartner = true
	f.fs.After(recoverySettle, func() {
		state.awaitsPartner = false
		f.reconcile(leg)
	})
}

// checkpoint has FreeSWITCH store a bridged leg's variables for recovery, which it does around any application.
func (f *Feature) checkpoint(leg *esl.Leg) {
	f.fs.Execute(leg, esl.App{Name: "eval", Arg: "pbxmate checkpoint"})
}
