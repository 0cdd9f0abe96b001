package recording

import (
	"pbxmate/esl"
)

// A consultation is a call that a user dials while holding another. FreeSWITCH joins the two on a transfer
// before the daemon hears of it, so the consultation takes the held call's mask in advance.

func consults(dialled, holder *esl.Leg) bool {
	sameUser := !dialled.User.IsZero() && dialled.User == holder.User
	return dialled.Dialled && sameUser && dialled.Created.After(holder.Created)
}

// heldMask is the mask that a call must take because it is a consultation, unless its user has lifted that one.
func (f *Feature) heldMask(call []*esl.Leg) *mask {
	for _, dialled := range call {
		if !dialled.Dialled || dialled.User.IsZero() {
			continue
		}
		for _, holder := range f.fs.Holding(dialled.User) {
			m := f.state(holder).mask
			if m != nil && consults(dialled, holder) && m.Since.After(f.state(dialled).lifted) {
				return m
			}
		}
	}
	return nil
}

// consultations lists the legs that the users of a masked call have dialled since it began.
func (f *Feature) consultations(call []*esl.Leg) (legs []*esl.Leg) {
	for _, holder := range call {
		legs = append(legs, f.fs.Select(func(dialled *esl.Leg) bool { return consults(dialled, holder) })...)
	}
	return legs
}

func (f *Feature) maskConsultations(call []*esl.Leg) {
	if f.maskOf(call) == nil {
		return
	}
	for _, dialled := range f.consultations(call) {
		f.reconcileIfRecorded(f.fs.Call(dialled))
	}
}

func (f *Feature) unmaskConsultations(call []*esl.Leg, lifted *mask, by string) {
	if lifted == nil {
		return
	}
	for _, dialled := range f.consultations(call) {
		hasLiftedMask := func() bool {
			m := f.maskOf(f.fs.Call(dialled))
			return m != nil && m.Since.Equal(lifted.Since)
		}
		if hasLiftedMask() {
			f.unmaskSoon(dialled, by, hasLiftedMask)
		}
	}
}
