// Package recording masks a call's recordings, and keeps them going after a recovery.
package recording

import (
	"slices"
	"sync/atomic"
	"time"

	"pbxmate/esl"
)

const (
	maskVar  = "pbxmate_mask"
	filesVar = "pbxmate_recordings"
	// recoverySettle lets a recovered leg find its partner, or start its own recording again.
	recoverySettle = 3 * time.Second
)

// Counters outlive a connection.
type Counters struct {
	Masks, Unmasks, Failures, Restarts atomic.Uint64
}

// Feature is the recordings of every call.
type Feature struct {
	settings  *Settings
	fs        *esl.Switch
	counters  *Counters
	legs      map[*esl.Leg]*legState
	recorders map[string]*recorder // by path

	conferences map[string]*conference // by name
	attached    time.Time
}

// Attach starts from the calls that are up now.
func Attach(settings *Settings, fs *esl.Switch, counters *Counters) *Feature {
	f := &Feature{
		settings:  settings,
		fs:        fs,
		counters:  counters,
		legs:      map[*esl.Leg]*legState{},
		recorders: map[string]*recorder{},

		conferences: map[string]*conference{},
		attached:    time.Now(),
	}

	for _, leg := range fs.Legs() {
		f.adopt(leg)
	}
	return f
}

// Handle follows one event.
func (f *Feature) Handle(event esl.Event, leg *esl.Leg) {
	if event.Name() == "RECORD_STOP" {
		delete(f.recorders, event["Record-File-Path"])
	}
	if event.Name() == esl.ConferenceEvent {
		f.conferenceChanged(event)
	}
	if leg == nil {
		return
	}
	if leg.Ended {
		f.ended(event, leg)
		return
	}

	f.state(leg) // the first event of a leg restores its state
	f.maskAtBridge(event, leg)
	switch event.Name() {
	case "CHANNEL_DATA":
		f.adopt(leg)
	case esl.KeyEvent:
		f.pressed(event, leg)
	case "RECORD_START":
		f.recordingStarted(event, leg)
	case "RECORD_STOP":
		f.reconcile(leg)
	case "CHANNEL_BRIDGE":
		f.bridged(event, leg)
	case "CHANNEL_ANSWER":
		f.answered(leg)
	case "CHANNEL_UNHOLD":
		f.resumed(leg)
	case "CHANNEL_EXECUTE", "CHANNEL_EXECUTE_COMPLETE":
		f.followListener(leg)
	case "MEDIA_BUG_START":
		f.reconcileIfRecorded(f.audience(leg))
	case "MEDIA_BUG_STOP":
		f.listenerLeft(leg)
	case "CHANNEL_HOLD":
		f.reconcileIfRecorded(f.fs.Call(leg))
		f.maskConsultations(f.fs.Call(leg))
	case "CHANNEL_UNBRIDGE":
		if leg.Previous != nil {
			f.reconcileIfRecorded([]*esl.Leg{leg, leg.Previous})
		}
	}
}

// adopt takes over a leg that began before this connection.
func (f *Feature) adopt(leg *esl.Leg) {
	if leg.Answered {
		f.bind(leg)
	}
	if f.conferences[leg.Conference] == nil {
		f.refreshConference(leg.Conference)
	}

	f.followListener(leg)
	f.reconcile(leg)
}

func (f *Feature) bridged(event esl.Event, leg *esl.Leg) {
	for _, each := range f.fs.Call(leg) {
		f.bind(each)
		f.keepRecordKey(each)

		state := f.state(each)
		state.stockKeys.stale = true

		// The bridge has stored the leg, but perhaps before the daemon's last change.
		filesAreStored := state.saved == "" || (each == leg && event.Var(filesVar) == state.saved)
		if state.isMasked() || !filesAreStored {
			f.checkpoint(each)
		}
	}
	f.reconcileIfRecorded(f.audience(leg))
}

// ended hands what a leg leaves behind to its last partner.
func (f *Feature) ended(event esl.Event, leg *esl.Leg) {
	state, partner := f.legs[leg], leg.Previous
	delete(f.legs, leg)
	if state == nil || state.isIdle() || partner == nil || partner.Ended {
		return
	}

	// FreeSWITCH moves running recordings to the transferred leg. Interrupted ones must go the same way.
	if esl.IsTrue(event.Var("recording_follow_transfer")) {
		for _, file := range state.files {
			if file.Interrupted {
				f.state(partner).files = append(f.state(partner).files, file)
			}
		}
	}
	f.reconcile(partner)
}

// reconcileIfRecorded spares the calls that nobody records.
// A transfer may have moved a recording between these legs.
func (f *Feature) reconcileIfRecorded(legs []*esl.Leg) {
	if slices.ContainsFunc(legs, func(leg *esl.Leg) bool { return !f.state(leg).isIdle() }) {
		for _, leg := range legs {
			f.reconcile(leg)
		}
	}
}

// reconcile brings a leg in line with its audience: masked if any of those legs is, and recording otherwise.
func (f *Feature) reconcile(leg *esl.Leg) {
	if leg.Ended {
		return
	}
	call := f.audience(leg)
	err := f.refreshFiles(leg)

	m := f.maskOf(call)
	if m == nil && len(f.state(leg).files) > 0 {
		m = f.heldMask(call)
		if m != nil {
			f.fs.Log.Info("recording masked with a held call", "by", m.By, "uuid", leg.UUID, "call_id", leg.CallID)
		}
	}

	maskMayStillCome := len(call) == 1 && f.state(leg).awaitsPartner
	switch {
	case m != nil:
		if err == nil {
			err = f.maskLeg(leg, *m)
		}
		f.state(leg).exposed = err != nil
		if err != nil {
			f.reportLostMask(leg, call, m.By, err)
		}
	case err == nil && !maskMayStillCome:
		if err := f.restart(leg); err != nil {
			f.fs.Log.Error("cannot go on recording", "call_id", leg.CallID, "error", err)
		}
	}

	f.saveFiles(leg)
	f.takeStockKeys(call)
}

// reportLostMask tells the log and the user that a leg could not be masked, unless that is because it has hung up.
func (f *Feature) reportLostMask(leg *esl.Leg, call []*esl.Leg, by string, err error) {
	fresh := f.fs.Refresh(leg.UUID)
	if fresh != nil {
		_ = f.reportFailure(call, "mask", by, err) // no request waits for it
	}
}
