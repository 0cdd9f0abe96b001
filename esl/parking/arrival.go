package parking

import (
	"cmp"
	"regexp"
	"slices"

	"pbxmate/esl"
)

// parkerVar names the parker of a returned call, for a daemon that starts before the call reaches the slot again.
const parkerVar = "pbxmate_parker"

var referrer = regexp.MustCompile(`sips?:([^@>]+)@([\w.-]*)`)

// handleArrival decides for a leg that has reached a slot, or the number of the first free one.
func (f *Feature) handleArrival(leg *esl.Leg) {
	arrival := leg.Scoped(arrivalVar)
	if arrival == "" || arrival == f.lastArrival[leg] {
		return
	}
	f.lastArrival[leg] = arrival

	// Deciding cancels the dialplan's watchdog, so a panic would leave the caller in silence for good.
	decided := false
	defer func() {
		if !decided {
			replaceWatchdog(f.fs, leg, arrival)
		}
	}()
	f.decide(leg, arrival)
	decided = true
}

func (f *Feature) decide(leg *esl.Leg, arrival string) {
	// The event may be old: after a stall the watchdog has the leg, and must keep it.
	f.fs.Run("sched_del " + watchdog + leg.UUID)
	fresh := f.fs.Refresh(leg.UUID)
	if fresh == nil || leg.Scoped(arrivalVar) != arrival {
		return
	}

	number := leg.Scoped(askingVar)
	record, isReturning := f.returning[leg]
	switch {
	case isReturning:
		delete(f.returning, leg)
		f.returnToParker(leg, record, timedOut)
	case !leg.User.IsZero() && !leg.Connected:
		f.dialled(leg, number)
	default:
		f.transferred(leg, number)
	}
}

// replaceWatchdog does what the dialplan's watchdog would have, if the leg still waits by then.
func replaceWatchdog(fs *esl.Switch, leg *esl.Leg, arrival string) {
	fs.AfterPanic(watchdogDelay, func() {
		fresh := fs.Refresh(leg.UUID)
		if fresh != nil && fresh.Scoped(arrivalVar) == arrival {
			fs.Run("uuid_transfer " + leg.UUID + " " + downExtension + " XML " + leg.Context)
		}
	})
}

// dialled is a user who calls the number: to retrieve a call, or to begin an attended transfer.
func (f *Feature) dialled(leg *esl.Leg, number string) {
	// The event of a hold can come after that of the call which follows it.
	for _, other := range f.fs.Select(func(other *esl.Leg) bool { return other.PhoneOf == leg.User && other != leg }) {
		f.fs.Refresh(other.UUID)
	}

	at := slotID{number, leg.User.Domain}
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

// awaitTransfer answers, so that the phone can complete its transfer.
// FreeSWITCH then sends the held call to the same number.
func (f *Feature) awaitTransfer(leg *esl.Leg, announcement ...esl.App) {
	_ = f.fs.Transfer(leg, slices.Concat( // on failure the user has hung up
		[]esl.App{{Name: "answer"}, {Name: "sched_hangup", Arg: "+60"}},
		announcement,
		[]esl.App{{Name: "endless_playback", Arg: playable(f.music(leg))}})...)
}

// transferred is a caller who was sent to the number. Such a leg never retrieves.
func (f *Feature) transferred(leg *esl.Leg, number string) {
	parker := f.parkerOf(leg)
	record := parkRecord{Slot: number, Domain: cmp.Or(parker.Domain, leg.Domain), Context: leg.Context, Parker: parker}

	slot, parkerKnows := number, true
	if number == f.settings.FirstFree {
		slot, parkerKnows = f.takeReservation(parker, record.Domain)
	}

	at := slotID{slot, record.Domain}
	if slot == "" || f.parked[at] != nil || !f.isConfigured(at) {
		f.counters.Returned.Add(1)
		f.returnToParker(leg, record, "the slot is not free")
		return
	}

	record.Slot = slot
	if err := f.park(leg, record); err != nil {
		return // the caller has hung up
	}
	if !parkerKnows && !parker.IsZero() {
		f.announceSlot(parker, slot)
	}
}

// isConfigured is false where the dialplan is older than the configuration.
func (f *Feature) isConfigured(at slotID) bool {
	return slices.Contains(f.settings.Numbers(), at.slot) && f.settings.Domains.Cover(at.domain)
}

func (f *Feature) parkerOf(leg *esl.Leg) (parker esl.Extension) {
	if previous := leg.Previous; previous != nil {
		return previous.PhoneOf // a user who has called another domain parks in their own
	}

	err := parker.UnmarshalText([]byte(leg.Var(parkerVar)))
	if err == nil && !parker.IsZero() {
		return parker
	}

	referredBy := f.fs.GetVar(leg, "sip_h_Referred-By") // RFC 3892
	address := referrer.FindStringSubmatch(referredBy)
	if address == nil || f.isForeign(esl.NewExtension(address[1], address[2]), leg.Domain) {
		return esl.Extension{} // the header proves no domain, and this one's user of that number is someone else
	}
	return esl.NewExtension(address[1], leg.Domain)
}
