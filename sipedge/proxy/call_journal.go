package proxy

import (
	"encoding/json"
	"slices"
	"time"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/proxy/token"
)

// storedCall is a call in the journal, whose version covers this form too.
type storedCall struct {
	CallID    string    `json:"call_id"`
	CallerTag string    `json:"caller_tag"`
	Token     string    `json:"token"`
	From      string    `json:"from"`
	To        string    `json:"to"`
	Answered  time.Time `json:"answered,omitzero"`
}

// writeToJournal stores a call that holds a max_calls slot.
// Such a call may stay silent for hours after a restart, and must still count.
func (d *dialog) writeToJournal() {
	c := d.call
	if !slices.ContainsFunc(c.slots, func(scope limit.Scope) bool { return scope.MaxCalls > 0 }) {
		return
	}

	value, err := json.Marshal(storedCall{
		CallID:    c.record.CallID,
		CallerTag: d.callerTag,
		Token:     d.seal(token.Callee, renumbering{}),
		From:      c.record.From,
		To:        c.record.To,
		Answered:  c.record.Answered,
	})
	if err != nil {
		return
	}

	c.inJournal = true
	d.proxy().journal.Put(c.id, string(value))
}

// Recount counts the calls in the journal again, and resumes those that were ringing.
// Call it once, when the router knows its trunks.
func (p *Proxy) Recount() {
	invites := map[uint64]*resumedInvite{}
	for id, value := range p.journal.Entries() {
		var stored struct {
			storedCall
			ringingEntry
		}
		_ = json.Unmarshal([]byte(value), &stored) // what is unreadable has no token that opens
		if stored.Ringing != nil {
			p.resume(id, stored.Ringing, invites)
			continue
		}

		opened, err := p.sealer.Open(stored.Token, stored.CallID, stored.CallerTag)
		if err != nil {
			p.journal.Delete(id)
			continue
		}

		s := p.shards[p.layer.Loop(stored.CallID)]
		s.loop.Wait(func() { s.restoreFromJournal(&stored.storedCall, &opened.Dialog) })
	}
}

func (s *shard) restoreFromJournal(stored *storedCall, sealed *token.Dialog) {
	c := s.restoreCall(sealed, CallRecord{
		CallID:    stored.CallID,
		Direction: direction(sealed.Outbound),
		From:      stored.From,
		To:        stored.To,
		Answered:  stored.Answered,
	})
	c.ack = acknowledged
	c.inJournal = true

	c.recount(sealed)
	c.restartTimer()
}
