package proxy

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/limit/budget"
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
	storedTerms
	Dialog *storedDialog `json:"dialog,omitempty"` // nil in an entry of an older release
}

// storedDialog is what a BYE needs besides the token.
type storedDialog struct {
	CalleeTag string   `json:"callee_tag"`
	From      string   `json:"from"` // as the callee knows it; the token has the caller's, if that differs
	To        string   `json:"to"`
	Parties   [2]party `json:"parties"`
}

// writeToJournal stores a call that holds a max_calls slot, or that is supervised.
// Such a call may stay silent for hours after a restart, and must still count and end.
func (d *dialog) writeToJournal() {
	c := d.call
	holdsSlot := slices.ContainsFunc(c.slots, func(scope limit.Scope) bool { return scope.MaxCalls > 0 })
	if isUrgent := holdsSlot || c.maxDuration() != 0 || c.inJournal; !isUrgent {
		if len(c.claims()) == 0 {
			return
		}
		if postponed := c.postponeEntry(); postponed {
			return
		}
	}

	var accounts []budget.ID
	for _, claim := range c.claims() {
		accounts = append(accounts, claim.ID)
	}
	known := cmp.Or(d.identities[token.Callee], d.commonIdentities)

	value, err := json.Marshal(storedCall{
		CallID:    c.record.CallID,
		CallerTag: d.callerTag,
		Token:     d.seal(token.Callee, renumbering{}),
		From:      c.record.From,
		To:        c.record.To,
		Answered:  c.record.Answered,

		storedTerms: c.terms(c.maxDuration(), accounts),
		Dialog:      &storedDialog{CalleeTag: d.calleeTag, From: known.Caller, To: known.Callee, Parties: d.parties},
	})
	if err != nil {
		return
	}

	c.inJournal = true
	d.proxy().journal.Put(c.id, string(value))
}

// updateJournal stores a call again, after a change to its dialogs.
func (c *call) updateJournal() {
	i := slices.IndexFunc(c.dialogs, (*dialog).isConfirmed)
	if c.inJournal && c.record.State == Answered && i >= 0 {
		c.dialogs[i].writeToJournal()
	}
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
		s.loop.Wait(func() { s.restoreFromJournal(&stored.storedCall, &opened) })
	}
}

// Adopt takes over the answered calls in another node's journal, after a failover.
func (p *Proxy) Adopt(entries map[uint64]string) {
	for _, value := range entries {
		var stored storedCall
		_ = json.Unmarshal([]byte(value), &stored) // what is unreadable or ringing has no token that opens
		opened, err := p.sealer.Open(stored.Token, stored.CallID, stored.CallerTag)
		if err != nil || stored.Dialog == nil {
			continue
		}

		s := p.shards[p.layer.Loop(stored.CallID)]
		s.loop.Wait(func() { s.adopt(&stored, &opened) })
	}
}

// adopt knows that a message of the call may have come first, and restored it from its token or ended it.
func (s *shard) adopt(stored *storedCall, opened *token.Token) {
	if s.remembersBye(opened.Dialog.Call, stored.Dialog.CalleeTag) {
		return
	}

	c := s.find(stored.CallID, opened.Dialog.Call)
	if c == nil {
		s.restoreFromJournal(stored, opened).updateJournal()
		return
	}
	if c.record.State != Answered || c.kind == lingering {
		return
	}

	if c.kind == uncounted {
		c.recount(&opened.Dialog)
	}
	if d := c.dialog(stored.Dialog.CalleeTag); d != nil {
		for side := range d.parties {
			d.parties[side].completeFrom(stored.Dialog.Parties[side])
		}
	}
	c.record.Answered = stored.Answered
	c.resumeTerms(&stored.storedTerms)
	c.inJournal = true
	c.updateJournal()
}

func (s *shard) restoreFromJournal(stored *storedCall, opened *token.Token) *call {
	sealed := &opened.Dialog
	c := s.restoreCall(sealed, CallRecord{
		CallID:    stored.CallID,
		Direction: direction(sealed.Outbound),
		From:      stored.From,
		To:        stored.To,
		Answered:  stored.Answered,
	})
	c.ack = acknowledged
	c.inJournal = true

	if stored.Dialog != nil {
		c.addDialog(stored.dialogOf(c, opened))
	}

	c.mediaSession(sealed, s.proxy.router.Trunk(sealed.Trunk)) // so that it ends with the call
	c.recount(sealed)
	c.resumeTerms(&stored.storedTerms)
	c.restartTimer()
	return c
}

func (stored *storedCall) dialogOf(c *call, opened *token.Token) *dialog {
	d := &dialog{
		sealed:    opened.Dialog,
		call:      c,
		trunk:     c.shard.proxy.router.Trunk(opened.Dialog.Trunk),
		callerTag: stored.CallerTag,
		calleeTag: stored.Dialog.CalleeTag,
		parties:   stored.Dialog.Parties,
		state:     confirmed,
	}

	known := token.Identities{Caller: stored.Dialog.From, Callee: stored.Dialog.To}
	if opened.Far == (token.Identities{}) {
		d.commonIdentities = known
	} else {
		d.identities = [2]token.Identities{token.Caller: opened.Far, token.Callee: known}
	}
	return d
}
