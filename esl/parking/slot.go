package parking

import (
	"cmp"
	"time"

	"pbxmate/esl"
)

// slotID is a slot of one domain.
type slotID struct{ slot, domain string }

func (p slotID) String() string { return p.slot + "@" + p.domain }

// parkRecord is all that is known of a parked call. It is an argument of the application that plays the
// music, so it comes back with a recovered call, and is gone when anything else takes the call.
type parkRecord struct {
	Slot    string        `json:"slot"`
	Domain  string        `json:"domain"`
	Context string        `json:"context"`
	Parker  esl.Extension `json:"parker,omitzero"`
	Since   time.Time     `json:"since"`
}

func (t parkRecord) slotID() slotID { return slotID{t.Slot, t.Domain} }

type parkedCall struct {
	parkRecord
	leg     *esl.Leg
	settled bool // it has been seen hearing the music
}

// syncSlot keeps the slots in step with what a leg is really doing.
func (f *Feature) syncSlot(leg *esl.Leg) {
	t, hearsMusic := esl.DecodeState[parkRecord](leg.Scoped(parkedVar))
	call := f.byLeg[leg]
	switch {
	case call != nil && (leg.Ended || call.settled && !hearsMusic):
		f.fs.Log.Info("left the slot", "slot", call.slotID(), "call_id", leg.CallID)
		f.vacate(call)
	case call != nil:
		call.settled = hearsMusic
	case hearsMusic && !leg.Ended && f.stillParked(leg):
		if f.parked[t.slotID()] != nil {
			f.returnToParker(leg, t, "its slot was taken before it was recovered")
		} else {
			f.occupy(&parkedCall{t, leg, true})
		}
	}
}

func (f *Feature) stillParked(leg *esl.Leg) bool {
	return f.fs.Refresh(leg.UUID) != nil && leg.Scoped(parkedVar) != "" && f.fs.Partner(leg) == nil
}

func (f *Feature) park(leg *esl.Leg, t parkRecord) error {
	t.Since = time.Now().UTC().Truncate(time.Millisecond)
	// With this left over, recovery would wait for a partner instead of playing the music again.
	f.fs.SetVar(leg, "originate_signal_bond", "")
	err := f.fs.Transfer(leg, esl.App{Name: "answer"},
		esl.App{Name: "endless_playback", Arg: "%[" + parkedVar + "=" + esl.EncodeState(t) + "]" + playable(f.music(leg))})
	if err != nil {
		return err
	}
	f.fs.Log.Info("parked", "slot", t.slotID(), "by", t.Parker, "call_id", leg.CallID)
	f.counters.Parked.Add(1)
	f.occupy(&parkedCall{parkRecord: t, leg: leg})
	return nil
}

func (f *Feature) occupy(call *parkedCall) {
	f.parked[call.slotID()], f.byLeg[call.leg] = call, call
	f.updateLamp(call.slotID())
	f.fs.After(time.Until(call.Since.Add(f.settings.Timeout.Std())), func() {
		// With nowhere to go, the caller is better off in the slot.
		if f.byLeg[call.leg] == call && (!call.Parker.IsZero() || f.settings.Fallback != "") {
			f.vacate(call)
			f.counters.TimedOut.Add(1)
			f.returnToParker(call.leg, call.parkRecord, "nobody retrieved it")
		}
	})
}

func (f *Feature) vacate(call *parkedCall) {
	delete(f.parked, call.slotID())
	delete(f.byLeg, call.leg)
	f.updateLamp(call.slotID())
}

// returnToParker rings the parker, and then sends the caller to the fallback, or else to the slot again.
func (f *Feature) returnToParker(leg *esl.Leg, t parkRecord, reason string) {
	f.fs.Log.Info("returning to the parker", "slot", t.slotID(), "parker", t.Parker, "reason", reason, "call_id", leg.CallID)
	music := f.music(leg)
	apps := []esl.App{{Name: "answer"}, {Name: "set", Arg: transferBudget}}
	if !t.Parker.IsZero() {
		apps = append(apps, ringApp(f.settings.RingTime.Std(), t.Parker.String(), music))
	}
	if f.settings.Fallback == "" {
		apps = append(apps, esl.App{Name: "playback", Arg: pauseWith(music)})
	}
	apps = append(apps, esl.App{Name: "transfer", Arg: cmp.Or(f.settings.Fallback, t.Slot) + " XML " + t.Context})
	f.fs.SetVar(leg, parkerVar, t.Parker.String())
	_ = f.fs.Transfer(leg, apps...) // the caller has hung up
}

func (f *Feature) music(leg *esl.Leg) string {
	if f.settings.Music != "" {
		return f.settings.Music
	}
	return cmp.Or(f.fs.GetVar(leg, "hold_music"), "local_stream://moh")
}
