package parking

import (
	"fmt"
	"strings"

	"pbxmate/esl"
)

// reservation is a slot that a parker has been told, and has not yet completed the transfer into.
type reservation struct {
	slot string
	leg  *esl.Leg // the one that the parker was told on
}

// freeSlot is empty when all are taken.
func (f *Feature) freeSlot(domain string) string {
	taken := map[string]bool{}
	for parker, reserved := range f.reservations {
		if parker.Domain == domain {
			taken[reserved.slot] = true
		}
	}

	for _, slot := range f.settings.Slots {
		if f.parked[slotID{slot, domain}] == nil && !taken[slot] {
			return slot
		}
	}
	return ""
}

func (f *Feature) reserveSlot(leg *esl.Leg) {
	delete(f.reservations, leg.User)
	slot := f.freeSlot(leg.User.Domain)
	if slot == "" {
		f.fs.Run("uuid_kill " + leg.UUID + " USER_BUSY")
		return
	}

	f.reservations[leg.User] = reservation{slot, leg}
	f.fs.SetVar(leg, "initial_callee_id_name", slotName(slot))
	f.fs.SetVar(leg, "initial_callee_id_number", slot)
	f.awaitTransfer(leg, esl.App{Name: "sleep", Arg: "300"}, esl.App{Name: "say", Arg: spoken(slot)})
}

// takeReservation gives the slot for a call sent to the first free one, and whether the parker knows it already.
func (f *Feature) takeReservation(parker esl.Extension, domain string) (slot string, parkerKnows bool) {
	reserved, ok := f.reservations[parker]
	delete(f.reservations, parker)
	if ok && f.parked[slotID{reserved.slot, domain}] == nil {
		return reserved.slot, true
	}
	return f.freeSlot(domain), false
}

func (f *Feature) releaseReservation(ended *esl.Leg, cause string) {
	release := func() {
		if f.reservations[ended.User].leg == ended {
			delete(f.reservations, ended.User)
		}
	}
	if cause != "ATTENDED_TRANSFER" {
		release()
	} else if f.reservations[ended.User].leg == ended {
		f.fs.After(retryPause, release) // the held call is on its way
	}
}

// announceSlot rings a parker whose blind transfer left no call to say the slot on.
// The display is enough: there is no need to answer.
func (f *Feature) announceSlot(parker esl.Extension, slot string) {
	callerID := fmt.Sprintf("origination_caller_id_name='%s',origination_caller_id_number=%s", slotName(slot), slot)
	const timing = "originate_timeout=10,originate_delay_start=500,ignore_early_media=true"
	f.fs.Background(fmt.Sprintf("originate {%s,%s}user/%s 'sleep:300,say:%s' inline",
		callerID, timing, parker, spoken(slot)))
}

func slotName(slot string) string { return "Parked on " + slot }

func spoken(slot string) string { return "en number iterated " + strings.TrimLeft(slot, "*") }
