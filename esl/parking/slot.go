package parking

import (
	"cmp"
	"slices"
	"time"

	"pbxmate/esl"
)

// slotID is a slot of one domain.
type slotID struct{ slot, domain string }

func (id slotID) String() string { return id.slot + "@" + id.domain }

// parkRecord is all that is known of a parked call. It is an argument of the application that plays the
// music, so it comes back with a recovered call, and is gone when anything else takes the call.
type parkRecord struct {
	Slot    string        `json:"slot"`
	Domain  string        `json:"domain"`
	Context string        `json:"context"`
	Parker  esl.Extension `json:"parker,omitzero"`
	Since   time.Time     `json:"since"`
}

func (r parkRecord) slotID() slotID { return slotID{r.Slot, r.Domain} }

// parkState is how far a call has come into its slot. A call that leaves the slot is forgotten.
type parkState int

const (
	// entering: the slot is taken and the leg is on its way to the music. Its events do not show the record yet.
	entering parkState = iota
	// waiting: the leg has been seen hearing the music. An event without the record means that it has left.
	waiting
)

type parkedCall struct {
	record parkRecord
	leg    *esl.Leg
	state  parkState
}

func (c *parkedCall) slotID() slotID { return c.record.slotID() }

// syncSlot keeps the slots in step with what a leg is really doing.
func (f *Feature) syncSlot(leg *esl.Leg) {
	record, hearsMusic := esl.DecodeState[parkRecord](leg.Scoped(parkedVar))
	call := f.byLeg[leg]
	if call == nil {
		if hearsMusic && !leg.Ended {
			f.adopt(leg, record)
		}
		return
	}

	hasLeft := leg.Ended || (call.state == waiting && !hearsMusic)
	if hasLeft {
		f.fs.Log.Info("left the slot", "slot", call.slotID(), "call_id", leg.CallID)
		f.vacate(call)
		f.fs.Notify(esl.Notice{Kind: esl.LeftSlot, Leg: leg, Slot: call.record.Slot})
	} else if hearsMusic {
		call.state = waiting
	}
}

// adopt takes over a call that was parked before a restart or a failover.
func (f *Feature) adopt(leg *esl.Leg, record parkRecord) {
	// The event may be older than a retrieval.
	fresh := f.fs.Refresh(leg.UUID)
	if fresh == nil || leg.Scoped(parkedVar) == "" || f.fs.Partner(leg) != nil {
		return
	}

	if f.parked[record.slotID()] != nil {
		f.returnToParker(leg, record, "its slot was taken before it was recovered")
		return
	}
	f.occupy(&parkedCall{record: record, leg: leg, state: waiting})
}

func (f *Feature) park(leg *esl.Leg, record parkRecord) error {
	record.Since = time.Now().UTC().Truncate(time.Millisecond)
	// With this left over, recovery would wait for a partner instead of playing the music again.
	f.fs.SetVar(leg, "originate_signal_bond", "")

	music := "%[" + parkedVar + "=" + esl.EncodeState(record) + "]" + playable(f.music(leg))
	err := f.fs.Transfer(leg, esl.App{Name: "answer"}, esl.App{Name: "endless_playback", Arg: music})
	if err != nil {
		return err
	}

	f.fs.Log.Info("parked", "slot", record.slotID(), "by", record.Parker, "call_id", leg.CallID)
	f.counters.Parked.Add(1)
	f.fs.Notify(esl.Notice{Kind: esl.Parked, Leg: leg, Slot: record.Slot, User: record.Parker})
	f.occupy(&parkedCall{record: record, leg: leg, state: entering})
	return nil
}

func (f *Feature) occupy(call *parkedCall) {
	f.parked[call.slotID()] = call
	f.byLeg[call.leg] = call
	f.updateLamp(call.slotID())

	deadline := call.record.Since.Add(f.settings.Timeout.Std())
	f.fs.After(time.Until(deadline), func() { f.timeOut(call) })
}

func (f *Feature) timeOut(call *parkedCall) {
	if f.byLeg[call.leg] != call {
		return
	}
	if call.record.Parker.IsZero() && f.settings.Fallback == "" {
		return // with nowhere to go, the caller is better off in the slot
	}

	f.vacate(call)
	f.counters.TimedOut.Add(1)
	f.fs.Notify(esl.Notice{Kind: esl.ParkTimedOut, Leg: call.leg, Slot: call.record.Slot, User: call.record.Parker})
	if mode := f.parkersRecordMode(call); mode != "" {
		f.returnThroughDialplan(call, mode)
	} else {
		f.returnToParker(call.leg, call.record, timedOut)
	}
}

const timedOut = "nobody retrieved it"

// parkersRecordMode is the parker's "Record" in FusionPBX, for a call that is known to reach its slot by the dialplan.
func (f *Feature) parkersRecordMode(call *parkedCall) string {
	leg, parker := call.leg, call.record.Parker
	if !leg.FusionPBX || f.lastArrival[leg] == "" || leg.Domain != parker.Domain {
		return ""
	}
	mode, _ := f.fs.API("user_data " + parker.String() + " var user_record")
	if !slices.Contains([]string{"all", "inbound", "outbound", "local"}, mode) {
		return ""
	}
	return mode
}

// returnThroughDialplan lets FusionPBX's user_record judge the call as one to the parker, as it does for its own slots.
// The parker is rung when the call reaches the slot again.
func (f *Feature) returnThroughDialplan(call *parkedCall, mode string) {
	f.returning[call.leg] = call.record
	f.fs.SetVar(call.leg, "user_record", mode)
	f.fs.Run("uuid_transfer " + call.leg.UUID + " " + call.record.Slot + " XML " + call.record.Context)
}

func (f *Feature) vacate(call *parkedCall) {
	delete(f.parked, call.slotID())
	delete(f.byLeg, call.leg)
	f.updateLamp(call.slotID())
}

// returnToParker rings the parker, and then sends the caller to the fallback, or else to the slot again.
func (f *Feature) returnToParker(leg *esl.Leg, record parkRecord, reason string) {
	f.fs.Log.Info("returning to the parker",
		"slot", record.slotID(), "parker", record.Parker, "reason", reason, "call_id", leg.CallID)

	music := f.music(leg)
	apps := []esl.App{{Name: "answer"}, {Name: "set", Arg: transferBudget}}
	if !record.Parker.IsZero() {
		apps = append(apps, ringApp(f.settings.RingTime.Std(), record.Parker.String(), music))
	}
	if f.settings.Fallback == "" {
		apps = append(apps, esl.App{Name: "playback", Arg: pauseWith(music)})
	}
	apps = append(apps, esl.App{Name: "transfer", Arg: cmp.Or(f.settings.Fallback, record.Slot) + " XML " + record.Context})

	f.fs.SetVar(leg, parkerVar, record.Parker.String())
	_ = f.fs.Transfer(leg, apps...) // the caller has hung up
}

func (f *Feature) music(leg *esl.Leg) string {
	if f.settings.Music != "" {
		return f.settings.Music
	}
	return cmp.Or(f.fs.GetVar(leg, "hold_music"), "local_stream://moh")
}
