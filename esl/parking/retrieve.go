package parking

import (
	"pbxmate/esl"
)

// retrieve bridges a parked call to the user who has dialled its slot.
func (f *Feature) retrieve(leg *esl.Leg, call *parkedCall, holding []*esl.Leg) {
	f.vacate(call)
	f.blockTransfers(leg, call, holding)

	party := call.leg.Party
	f.fs.SetVar(leg, "initial_callee_id_name", party.Name)
	f.fs.SetVar(leg, "initial_callee_id_number", party.Number)
	f.fs.AllowDisplayUpdates(leg)
	if party.Withheld {
		f.fs.HideNumber(leg)
	}

	_, err := f.fs.API("uuid_answer " + leg.UUID)
	if err == nil {
		f.prepareBridge(leg, call.leg)
		_, err = f.fs.API("uuid_bridge " + call.leg.UUID + " " + leg.UUID)
	}
	if err != nil {
		// One of the two has hung up. If it is not the caller, the caller keeps the slot.
		f.fs.Run("uuid_kill " + leg.UUID)
		caller := f.fs.Refresh(call.leg.UUID)
		if caller != nil {
			f.occupy(call)
		}
		return
	}

	f.fs.Log.Info("retrieved", "slot", call.slotID(), "by", leg.User, "call_id", call.leg.CallID)
	f.counters.Retrieved.Add(1)
	f.fs.Notify(esl.Notice{Kind: esl.Retrieved, Leg: call.leg, Slot: call.record.Slot, User: leg.User})
	f.fs.ShowPartner(leg, call.leg)
}
