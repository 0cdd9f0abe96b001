package parking

import (
	"cmp"
	"regexp"
	"slices"

	"pbxmate/esl"
)

// parkerVar names the parker of a call that was given back, for a daemon that starts before it reaches the slot again.
const parkerVar = "pbxmate_parker"

var referrer = regexp.MustCompile(`sips?:([^@>]+)@`)

// handleArrival decides for a leg that has reached a slot, or the number of the first free one.
func (f *Feature) handleArrival(leg *esl.Leg) {
	visit := leg.Scoped(arrivalVar)
	if visit == "" || visit == f.lastArrival[leg] {
		return
	}
	f.lastArrival[leg] = visit
	// The event may be old: after a stall the watchdog has the leg, and must keep it.
	f.fs.Run("sched_del " + watchdog + leg.UUID)
	if f.fs.Refresh(leg.UUID) == nil || leg.Scoped(arrivalVar) != visit {
		return
	}
	number := leg.Scoped(askingVar)
	if !leg.User.IsZero() && !leg.Connected {
		f.dialled(leg, number)
	} else {
		f.transferred(leg, number)
	}
}

// dialled is a user who calls the number: to retrieve a call, or to begin an attended transfer.
func (f *Feature) dialled(leg *esl.Leg, number string) {
	at := slotID{number, leg.User.Domain}
	// The event of a hold can come after that of the call which follows it.
	for _, other := range f.fs.Select(func(other *esl.Leg) bool { return other.User == leg.User && other != leg }) {
		f.fs.Refresh(other.UUID)
	}
	holding := f.fs.Holding(leg.User)
	switch {
	case f.parked[at] != nil:
		f.retrieve(leg, f.parked[at], holding)
	case len(holding) == 0 || !f.isConfigured(at):
		f.publishLamp(at) // if the key was lit, it was wrong
		f.fs.Run("uuid_kill " + leg.UUID + " UNALLOCATED_NUMBER")
	case number == f.settings.FirstFree:
		f.reserveSlot(leg)
	default:
		f.awaitTransfer(leg)
	}
}

// awaitTransfer answers, so that the phone can complete its transfer. FreeSWITCH then sends the held call to the same number.
func (f *Feature) awaitTransfer(leg *esl.Leg, announcement ...esl.App) {
	_ = f.fs.Transfer(leg, slices.Concat( // on failure the user has hung up
		[]esl.App{{Name: "answer"}, {Name: "sched_hangup", Arg: "+60"}},
		announcement,
		[]esl.App{{Name: "endless_playback", Arg: playable(f.music(leg))}})...)
}

// transferred is a caller who was sent to the number. Such a leg never retrieves.
func (f *Feature) transferred(leg *esl.Leg, number string) {
	parker := f.parkerOf(leg)
	t := parkRecord{Slot: number, Domain: cmp.Or(parker.Domain, leg.Domain), Context: leg.Context, Parker: parker}
	slot, told := number, true
	if number == f.settings.FirstFree {
		slot, told = f.takeReservation(parker, t.Domain)
	}
	if at := (slotID{slot, t.Domain}); slot == "" || f.parked[at] != nil || !f.isConfigured(at) {
		f.counters.Returned.Add(1)
		f.returnToParker(leg, t, "the slot is not free")
		return
	}
	t.Slot = slot
	if f.park(leg, t) == nil && !told && !parker.IsZero() {
		f.announceSlot(parker, slot)
	}
}

// isConfigured is false where the dialplan is older than the configuration.
func (f *Feature) isConfigured(at slotID) bool {
	return f.settings.Domains.Cover(at.domain) && (at.slot == f.settings.FirstFree || slices.Contains(f.settings.Slots, at.slot))
}

func (f *Feature) parkerOf(leg *esl.Leg) (parker esl.Extension) {
	if previous := leg.Previous; previous != nil {
		return previous.User
	}
	if parker.UnmarshalText([]byte(leg.Var(parkerVar))) == nil && !parker.IsZero() {
		return parker
	}
	if user := referrer.FindStringSubmatch(f.fs.GetVar(leg, "sip_h_Referred-By")); user != nil {
		return esl.NewExtension(user[1], leg.Domain)
	}
	return esl.Extension{}
}
