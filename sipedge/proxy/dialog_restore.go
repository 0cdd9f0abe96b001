package proxy

import (
	"strings"
	"time"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
)

// restoreDialog rebuilds a dialog from its token, and from a message that the token's holder sent.
// It may rewrite the message's From and To, so rewriteIdentities must follow.
func (s *shard) restoreDialog(opened *token.Token, m *sip.Message, requester token.Side) *dialog {
	d := s.unsealDialog(opened, m, requester)
	d.call = s.find(m.Get(sip.CallID), opened.Dialog.Call)

	if d.call == nil {
		// The record has the numbers as the caller knows them.
		d.rewriteIdentities(m, requester, token.Caller)
		from := m.Address(headerOf(token.Caller, requester)).URI
		to := m.Address(headerOf(token.Callee, requester)).URI

		d.call = s.restoreCall(&d.sealed, newRecord(m, d.sealed.Outbound, from, to))
		if d.wasHungUp() {
			d.call.kind = lingering
		}
	}

	// A further fork stays early until it is acknowledged.
	if d.call.record.Restored && len(d.call.dialogs) == 0 {
		d.state = confirmed
	}
	if len(d.call.dialogs) > 0 { // every fork has the same caller
		d.parties[token.Caller] = d.call.dialogs[0].parties[token.Caller]
	}
	d.call.addDialog(d)
	d.mediaSession() // so that it ends with the call
	return d
}

// unsealDialog makes a dialog that belongs to no call yet.
func (s *shard) unsealDialog(opened *token.Token, m *sip.Message, requester token.Side) *dialog {
	d := &dialog{
		sealed:    opened.Dialog,
		trunk:     s.proxy.router.Trunk(opened.Dialog.Trunk),
		callerTag: strings.Clone(tagOf(m, token.Caller, requester)),
		calleeTag: strings.Clone(tagOf(m, token.Callee, requester)),
	}
	if opened.Far != (token.Identities{}) {
		d.identities[opened.Holder] = identitiesOf(m, requester)
		d.identities[opened.Holder.Other()] = opened.Far
	}
	d.noteIdentities(m, requester)
	return d
}

// restoreCall holds a call for a while. It counts only once it is seen to be up.
func (s *shard) restoreCall(sealed *token.Dialog, record CallRecord) *call {
	record.Trunk = sealed.Trunk
	record.PBX = sealed.PBX
	record.Started = time.UnixMilli(sealed.Started)
	record.State = Answered
	record.Status = sip.StatusOK
	record.Restored = true

	c := &call{record: record, id: sealed.Call}
	s.add(c)
	c.restartTimer()
	return c
}

// recoverInviteCSeq takes the first INVITE's numbers from the PBX's token, since a restored dialog lacks them.
func (d *dialog) recoverInviteCSeq(opened *token.Token) {
	heldByCallingPBX := d.sealed.Outbound && opened.Holder == token.Caller
	if !heldByCallingPBX || d.sequence.state != sequenceUnknown {
		return
	}

	if _, known := d.sequence.invites.toCarrier(opened.InviteIn); !known {
		d.sequence.invites.add(renumbering{pbx: opened.InviteIn, carrier: opened.InviteOut})
	}
}

// markAlive is called when both sides have shown that they are in the dialog.
func (d *dialog) markAlive() {
	c := d.call
	if c.record.State != Answered || c.kind == lingering {
		return
	}

	if c.kind == uncounted && d.sealed.IsCall {
		c.recount(&d.sealed)
		d.assumeTerms(d.currentTrunk())
		d.writeToJournal()
	}
	c.restartTimer()
}

// recount gives a restored call its slots again.
func (c *call) recount(sealed *token.Dialog) {
	router := c.shard.proxy.router
	t := router.Trunk(sealed.Trunk)

	c.count()
	c.occupy(scopes(t, sealedGateway(t, sealed), router.PBX(sealed.PBX)))
}
