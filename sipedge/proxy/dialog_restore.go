package proxy

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// restore rebuilds a dialog from its token, and from a message that the token's holder sent.
func (s *shard) restore(opened *token.Token, m *sip.Message, requester token.Side) *dialog {
	d := &dialog{
		Dialog: opened.Dialog, call: s.find(m.Get(sip.CallID), opened.Call), trunk: s.Router.Trunk(opened.Trunk),
		callerTag: strings.Clone(m.Tag(headerOf(token.Caller, requester))),
		calleeTag: strings.Clone(m.Tag(headerOf(token.Callee, requester))),
	}
	if opened.Far != (token.Identities{}) {
		d.identities[opened.Holder], d.identities[opened.Holder.Other()] = identitiesOf(m, requester), opened.Far
	}
	if d.call == nil {
		d.present(m, requester, token.Caller) // the caller of restore presents it again for its receiver
		record := describe(m, d.Outbound, m.Address(headerOf(token.Caller, requester)).URI, m.Address(headerOf(token.Callee, requester)).URI)
		d.call = s.restoreCall(&d.Dialog, record)
		d.call.hungUp = d.wasHungUp()
	}
	d.confirmed = d.call.Restored && len(d.call.dialogs) == 0 // a further fork counts once it is acknowledged
	d.keep()
	return d
}

// restoreCall holds a call for a while. It counts only once it is seen to be up.
func (s *shard) restoreCall(d *token.Dialog, record Call) *call {
	record.Trunk, record.PBX, record.Started = d.Trunk, d.PBX, time.UnixMilli(d.Started)
	record.State, record.Status, record.Restored = Answered, 200, true
	c := &call{Call: record, id: d.Call}
	s.add(c)
	c.touch()
	return c
}

// recount gives a restored call its slots again.
func (c *call) recount(d *token.Dialog) {
	t := c.shard.Router.Trunk(d.Trunk)
	var gateway *trunk.Gateway
	for i := 0; t != nil && d.Outbound && i < len(t.Gateways); i++ {
		if gatewayID(&t.Gateways[i]) == d.Gateway {
			gateway = &t.Gateways[i]
		}
	}
	c.count()
	c.occupy(scopes(t, gateway, c.shard.Router.PBX(d.PBX)))
}

// seenUp is called when both sides have shown that they are in the dialog.
func (d *dialog) seenUp() {
	c := d.call
	if c.State != Answered || c.hungUp {
		return
	}
	if !c.counted && d.IsCall {
		c.recount(&d.Dialog)
		d.store()
	}
	c.touch()
}

// storedCall is a call in the journal, whose version covers this form too.
type storedCall struct {
	CallID    string    `json:"call_id"`
	CallerTag string    `json:"caller_tag"`
	Token     string    `json:"token"`
	From      string    `json:"from"`
	To        string    `json:"to"`
	Answered  time.Time `json:"answered,omitzero"`
}

// store journals a call that holds a max_calls slot: it may stay silent for hours after a restart, and must count.
func (d *dialog) store() {
	c := d.call
	if !slices.ContainsFunc(c.slots, func(scope limit.Scope) bool { return scope.MaxCalls > 0 }) {
		return
	}
	if value, err := json.Marshal(storedCall{c.CallID, d.callerTag, d.token(token.Callee, renumbering{}), c.From, c.To, c.Answered}); err == nil {
		c.stored = true
		c.shard.Journal.Put(c.id, string(value))
	}
}

// Recount counts the calls in the journal again. Call it once, when the router knows its trunks.
func (p *Proxy) Recount() {
	for id, value := range p.Journal.Entries() {
		var stored storedCall
		_ = json.Unmarshal([]byte(value), &stored) // what is unreadable has no opened that opens
		opened, err := p.Sealer.Open(stored.Token, stored.CallID, stored.CallerTag)
		if err != nil {
			p.Journal.Delete(id)
			continue
		}
		s := p.shards[p.Layer.Loop(stored.CallID)]
		s.loop.Wait(func() {
			record := Call{CallID: stored.CallID, Direction: direction(opened.Outbound), From: stored.From, To: stored.To, Answered: stored.Answered}
			c := s.restoreCall(&opened.Dialog, record)
			c.acked, c.stored = true, true
			c.recount(&opened.Dialog)
			c.touch()
		})
	}
}
