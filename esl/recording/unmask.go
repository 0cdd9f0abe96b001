package recording

import (
	"errors"
	"slices"
	"time"

	"pbxmate/esl"
)

// drain lets a call's recordings write out, blanked, the masked audio that they hold back.
// It returns how long that takes.
func (f *Feature) drain(call []*esl.Leg) (wait time.Duration) {
	for _, leg := range call {
		state := f.state(leg)
		if !state.isMasked() {
			continue
		}

		if len(f.conferenceOf(leg).recordings) > 0 {
			wait = preBuffer // it bounds the conference's own buffers too
		}
		for _, file := range state.files {
			if !f.mayHoldBack(file) {
				continue
			}
			wait = preBuffer
			state.maskState = draining
			if f.settings.Mode == Pause {
				f.send(leg, file, []string{"resume"})
			}
		}
	}
	return wait
}

// mayHoldBack reports whether a masked recording may have audio that it has heard and not yet written.
func (f *Feature) mayHoldBack(file file) bool {
	running := f.recorders[file.Path]
	isClean := running != nil && running.clean
	return !file.Interrupted && !isClean
}

// unmaskSoon unmasks a call once it has drained, if confirm then agrees.
func (f *Feature) unmaskSoon(leg *esl.Leg, by string, confirm func() bool) {
	call, asked := f.audience(leg), time.Now()
	wait := f.drain(call)

	f.fs.After(wait, func() {
		confirmed := confirm()
		// A transfer may have ended this leg meanwhile.
		left := slices.IndexFunc(call, func(each *esl.Leg) bool { return !each.Ended })
		if confirmed && left >= 0 {
			_, _ = f.unmask(call[left], by, asked) // the user is told
		}
	})
}

var errMaskedAgain = esl.Conflict.Errorf("the call was masked again meanwhile")

// unmask returns how many recordings are running again. The call must have drained since it was asked for.
func (f *Feature) unmask(leg *esl.Leg, by string, asked time.Time) (int, error) {
	call, recordings, err := f.recordedCall(leg)
	lifted := f.maskOf(call)
	if err == nil && recordings == 0 && lifted == nil {
		err = errNotRecorded
	}
	if err != nil {
		return 0, f.reportFailure(call, "unmask", by, err)
	}
	if f.maskedAfter(call, asked) {
		return 0, errMaskedAgain
	}

	for _, each := range call {
		err = errors.Join(err, f.unmaskLeg(each), f.restart(each))
		f.saveFiles(each)
	}
	for _, room := range f.conferencesOf(call) {
		err = errors.Join(err, f.resumeConference(room))
	}
	if err != nil {
		return 0, f.reportFailure(call, "unmask", by, err)
	}

	f.unmaskConsultations(call, lifted, by)
	f.counters.Unmasks.Add(1)
	f.fs.Notify(esl.Notice{Kind: esl.Unmasked, Leg: leg, By: by})
	f.confirm(f.fs.Call(leg), "unmasked", by, recordings, unmaskedTone)
	return recordings, nil
}

func (f *Feature) maskedAfter(call []*esl.Leg, when time.Time) bool {
	return slices.ContainsFunc(call, func(leg *esl.Leg) bool {
		state := f.state(leg)
		return state.isMasked() && state.mask.Since.After(when)
	})
}

func (f *Feature) unmaskLeg(leg *esl.Leg) error {
	state := f.state(leg)
	if !state.isMasked() {
		return nil
	}

	m := state.mask
	if m.HidesDigits && !m.WasSensitive {
		f.fs.SetVar(leg, "sensitive_dtmf", "")
	}
	state.lifted = m.Since
	state.exposed = false
	f.storeMask(leg, nil)
	f.hideDigits(leg)

	return f.control(leg, func(file file) []string {
		if running := f.recorders[file.Path]; running != nil {
			running.clean = false
		}
		return []string{"unmask", "resume"}
	})
}

func (f *Feature) resumeLater(leg *esl.Leg, m *mask) {
	if f.settings.ResumeAfter == 0 {
		return
	}

	// Each leg of the call has this timer, and the first to drain unmasks them all.
	current := func() bool {
		return f.state(leg).mask == m && !leg.Ended && !f.maskedAfter(f.audience(leg), m.Since)
	}
	f.fs.After(time.Until(m.Since.Add(f.settings.ResumeAfter.Std())), func() {
		if current() {
			f.unmaskSoon(leg, "resume_after", current)
		}
	})
}
