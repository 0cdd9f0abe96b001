package parking

import (
	"fmt"
	"time"

	"pbxmate/esl"
)

const (
	blockVar  = "pbxmate_guard" // on a held leg: the retrieval that it must not be joined to
	blockTime = 30 * time.Second
	blockPoll = 200 * time.Millisecond // FreeSWITCH fires no event for a transfer that it refuses
)

// blockTransfers covers an attended transfer into a full slot, which begins exactly like a retrieval. For a while
// FreeSWITCH refuses to join the user's held calls to anything, and if it is asked to, the retrieval is undone.
func (f *Feature) blockTransfers(leg *esl.Leg, call *parkedCall, holding []*esl.Leg) {
	var guarded []*esl.Leg
	for _, held := range holding {
		if f.fs.GetVar(held, "deny_refer_requests") == "" || f.cancelRelease(held) {
			f.fs.SetVar(held, "deny_refer_requests", "true")
			f.fs.SetVar(held, blockVar, leg.UUID)
			f.fs.Run(fmt.Sprintf("sched_api +%d pbxmate-guard-%s uuid_setvar %[2]s deny_refer_requests", int(blockTime.Seconds()), held.UUID))
			guarded = append(guarded, held)
		}
	}
	if len(guarded) == 0 {
		return
	}
	until := time.Now().Add(blockTime)
	var watch func()
	watch = func() {
		switch {
		case time.Now().After(until):
		case leg.Ended:
			for _, held := range guarded {
				// A later retrieval may have taken the guard over.
				if f.fs.GetVar(held, blockVar) == leg.UUID && f.cancelRelease(held) {
					f.fs.SetVar(held, "deny_refer_requests", "")
				}
			}
		case f.fs.Partner(leg) == call.leg && f.triedToJoin(leg, guarded):
			f.fs.Log.Info("refused a transfer into a full slot", "slot", call.slotID(), "by", leg.User)
			f.counters.Returned.Add(1)
			if f.parked[call.slotID()] == nil {
				_ = f.park(call.leg, call.parkRecord) // on failure the caller has hung up
			}
			fallthrough
		default:
			f.fs.After(blockPoll, watch)
		}
	}
	f.fs.After(blockPoll, watch)
}

// cancelRelease reports whether the leg was under a guard.
func (f *Feature) cancelRelease(held *esl.Leg) bool {
	reply, err := f.fs.API("sched_del pbxmate-guard-" + held.UUID)
	return err == nil && reply != "+OK Deleted: 0"
}

func (f *Feature) triedToJoin(leg *esl.Leg, guarded []*esl.Leg) bool {
	for _, held := range guarded {
		if f.fs.GetVar(held, "refer_uuid") == leg.UUID {
			return true
		}
	}
	return false
}
