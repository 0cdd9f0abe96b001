package recording

import (
	"time"

	"pbxmate/esl"
)

// legState is the truth about a leg. Its variables are a copy, for the next daemon.
type legState struct {
	mask       *mask
	files      []file
	saved      string    // filesVar as it was last written
	stopped    time.Time // when all its recordings were last stopped
	lifted     time.Time // when the mask that was last lifted had begun
	draining   bool      // its mask is about to be lifted
	bound      bool
	swallowing bool
	recovering bool // its partner, which may hold the mask, may be still to come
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
	if m, ok := esl.DecodeState[mask](leg.Var(maskVar)); ok && m.Leg == leg.UUID {
		state.mask = &m
		state.swallowing = m.HidesDigits && m.Core == f.fs.Core && !leg.User.IsZero() && f.fs.Partner(leg) != nil
		f.resumeLater(leg, state.mask)
	}
	// A loopback leg starts with a copy of another leg's variables.
	if note, ok := esl.DecodeState[storedFiles](state.saved); ok && note.Leg == leg.UUID {
		state.files = note.Files
		for i := range state.files {
			if file := &state.files[i]; note.Core != f.fs.Core {
				file.Interrupted, file.Appendable, file.Moved = true, false, false
			} else if !file.Interrupted {
				f.recorders[file.Path] = &recorder{leg: leg.UUID, file: *file}
			}
		}
		if note.Core != f.fs.Core {
			state.recovering = true
			f.fs.After(recoverySettle, func() {
				state.recovering = false
				f.reconcile(leg)
			})
		}
	}
	return state
}

// checkpoint has FreeSWITCH store a bridged leg's variables for recovery, which it does around any application.
func (f *Feature) checkpoint(leg *esl.Leg) {
	f.fs.Execute(leg, esl.App{Name: "eval", Arg: "pbxmate checkpoint"})
}
