// Package parking keeps calls in numbered slots, each with a lamp.
package parking

import (
	"sync/atomic"

	"pbxmate/esl"
)

// Counters outlive a connection.
type Counters struct {
	Occupied                              atomic.Int64
	Parked, Retrieved, TimedOut, Returned atomic.Uint64
}

// Feature is the slots of every domain.
//
// A leg that reaches a slot's number waits in the dialplan until handleArrival decides what the slot means for it:
// a transferred caller is parked, and a user who dials retrieves a call or begins an attended transfer.
type Feature struct {
	settings      *Settings
	fs            *esl.Switch
	counters      *Counters
	prepareBridge func(leg, partner *esl.Leg)
	parked        map[slotID]*parkedCall
	byLeg         map[*esl.Leg]*parkedCall
	reservations  map[esl.Extension]reservation
	lastArrival   map[*esl.Leg]string     // the last arrival that was decided
	returning     map[*esl.Leg]parkRecord // on their way through the dialplan to the parker
	watchers      map[string]watcher      // by Call-ID
	isDomain      map[string]bool         // the hosts in SIP addresses that the directory has been seen to have
}

// Attach starts from the calls that are parked now, or wait at a slot.
// It calls prepareBridge before it bridges a user's leg to a parked one.
func Attach(settings *Settings, fs *esl.Switch, counters *Counters, prepareBridge func(leg, partner *esl.Leg)) *Feature {
	f := &Feature{
		settings:      settings,
		fs:            fs,
		counters:      counters,
		prepareBridge: prepareBridge,
		parked:        map[slotID]*parkedCall{},
		byLeg:         map[*esl.Leg]*parkedCall{},
		reservations:  map[esl.Extension]reservation{},
		lastArrival:   map[*esl.Leg]string{},
		returning:     map[*esl.Leg]parkRecord{},
		watchers:      map[string]watcher{},
		isDomain:      map[string]bool{},
	}

	f.restoreWatchers()
	counters.Occupied.Store(0)
	for _, leg := range fs.Legs() {
		f.syncSlot(leg)
	}
	f.restoreLamps()

	for _, leg := range fs.Legs() {
		f.handleArrival(leg)
	}
	return f
}

// Handle follows one event.
func (f *Feature) Handle(event esl.Event, leg *esl.Leg) {
	if event.Name() == "PRESENCE_PROBE" {
		f.answerProbe(event)
	}
	if leg == nil {
		return
	}

	f.syncSlot(leg)
	if leg.Ended {
		delete(f.lastArrival, leg)
		delete(f.returning, leg)
		f.releaseReservation(leg, event["Hangup-Cause"])
	} else {
		f.handleArrival(leg)
	}
}
