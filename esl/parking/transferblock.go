package parking

import (
	"fmt"
	"slices"
	"time"

	"pbxmate/esl"
)

const (
	blockVar  = "pbxmate_guard"  // on a held leg: the retrieval that it must not be joined to
	blockTask = "pbxmate-guard-" // the scheduler group of the task that lifts a block
	blockTime = 30 * time.Second
	blockPoll = 200 * time.Millisecond // FreeSWITCH fires no event for a transfer that it refuses
)

// transferBlock covers an attended transfer into a full slot, which begins exactly like a retrieval. For a while
// FreeSWITCH refuses to join the user's held calls to anything, and if it is asked to, the retrieval is undone.
type transferBlock struct {
	retriever *esl.Leg
	call      *parkedCall
	held      []*esl.Leg
	until     time.Time
}

func (f *Feature) blockTransfers(retriever *esl.Leg, call *parkedCall, holding []*esl.Leg) {
	block := &transferBlock{retriever: retriever, call: call}
	for _, held := range holding {
		if f.fs.GetVar(held, "deny_refer_requests") != "" {
			wasBlocked := f.cancelRelease(held)
			if !wasBlocked {
				continue // the operator's own dialplan denies transfers
			}
		}

		f.fs.SetVar(held, "deny_refer_requests", "true")
		f.fs.SetVar(held, blockVar, retriever.UUID)
		f.fs.Run(fmt.Sprintf("sched_api +%d %s uuid_setvar %s deny_refer_requests",
			int(blockTime.Seconds()), blockTask+held.UUID, held.UUID))
		block.held = append(block.held, held)
	}

	if len(block.held) > 0 {
		block.until = time.Now().Add(blockTime)
		f.fs.After(blockPoll, func() { f.watchBlock(block) })
	}
}

func (f *Feature) watchBlock(block *transferBlock) {
	if time.Now().After(block.until) {
		return // FreeSWITCH lifts it by itself
	}
	if block.retriever.Ended {
		f.liftBlock(block)
		return
	}

	if f.fs.Partner(block.retriever) == block.call.leg && f.triedToJoin(block) {
		f.undoRetrieval(block)
	}
	f.fs.After(blockPoll, func() { f.watchBlock(block) })
}

func (f *Feature) liftBlock(block *transferBlock) {
	for _, held := range block.held {
		if f.fs.GetVar(held, blockVar) != block.retriever.UUID {
			continue // a later retrieval has taken the block over
		}

		wasBlocked := f.cancelRelease(held)
		if wasBlocked {
			f.fs.SetVar(held, "deny_refer_requests", "")
		}
	}
}

func (f *Feature) undoRetrieval(block *transferBlock) {
	call := block.call
	f.fs.Log.Info("refused a transfer into a full slot", "slot", call.slotID(), "by", block.retriever.User)
	f.counters.Returned.Add(1)

	if f.parked[call.slotID()] == nil {
		_ = f.park(call.leg, call.record) // on failure the caller has hung up
	}
}

// cancelRelease deletes the task that would lift a leg's block, and reports whether there was one.
func (f *Feature) cancelRelease(held *esl.Leg) bool {
	reply, err := f.fs.API("sched_del " + blockTask + held.UUID)
	return err == nil && reply != "+OK Deleted: 0"
}

func (f *Feature) triedToJoin(block *transferBlock) bool {
	return slices.ContainsFunc(block.held, func(held *esl.Leg) bool {
		return f.fs.GetVar(held, "refer_uuid") == block.retriever.UUID
	})
}
