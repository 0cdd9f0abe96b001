package proxy

import (
	"cmp"
	"slices"
	"strings"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// dialog is what the edge remembers of one (RFC 3261 section 12). All but its sequence can be rebuilt from a token.
type dialog struct {
	sealed               token.Dialog // what its tokens carry
	call                 *call
	callerTag, calleeTag string
	identities           [2]token.Identities // as each Side knows them; empty when both know the same
	commonIdentities     token.Identities    // when both know the same
	parties              [2]party            // by Side
	sequence             sequence
	trunk                *trunk.Trunk // as it was, in case a reload removes it
	credentials          []sip.Header // of the latest INVITE, until its ACK
	state                dialogState
}

// dialogState is as in section 12. A call lasts for as long as one of its dialogs is confirmed.
type dialogState uint8

const (
	early     dialogState = iota // also a further fork's 2xx, until the caller acknowledges it
	confirmed                    // by the call's first 2xx, or by an ACK
)

func (d *dialog) isConfirmed() bool { return d.state == confirmed }

func (d *dialog) proxy() *Proxy { return d.call.shard.proxy }

func (d *dialog) wasHungUp() bool { return d.call.shard.remembersBye(d.sealed.Call, d.calleeTag) }

func (d *dialog) currentTrunk() *trunk.Trunk {
	return cmp.Or(d.proxy().router.Trunk(d.sealed.Trunk), d.trunk)
}

func (d *dialog) tag(side token.Side) string {
	if side == token.Caller {
		return d.callerTag
	}
	return d.calleeTag
}

// withCalleeTag is the dialog that a response with this tag makes of a branch's template.
func (d *dialog) withCalleeTag(tag string) *dialog {
	forked := *d
	forked.calleeTag = strings.Clone(tag)
	forked.sequence.invites = slices.Clone(d.sequence.invites)
	forked.sequence.refers = slices.Clone(d.sequence.refers)
	return &forked
}

// seal makes the token for one side to hold.
func (d *dialog) seal(holder token.Side, invite renumbering) string {
	contents := token.Token{
		Dialog:    d.sealed,
		Holder:    holder,
		Far:       d.identities[holder.Other()],
		InviteIn:  invite.pbx,
		InviteOut: invite.carrier,
	}

	p := d.proxy()
	if p.settings.Load().TokenVersion == 1 || p.OldTokens.Load() {
		return p.sealer.SealVersion1(&contents, d.call.record.CallID, d.tag(holder.Other()))
	}
	return p.sealer.Seal(&contents, d.call.record.CallID, d.tag(holder.Other()))
}

// rewriteIdentities sets From and To as the receiver knows them.
func (d *dialog) rewriteIdentities(m *sip.Message, requester, receiver token.Side) {
	known := d.identities[receiver]
	if known == (token.Identities{}) {
		return
	}

	m.Set(headerOf(token.Caller, requester), sip.WithTag(known.Caller, d.callerTag))
	m.Set(headerOf(token.Callee, requester), sip.WithTag(known.Callee, d.calleeTag))
}

func identitiesOf(m *sip.Message, requester token.Side) token.Identities {
	caller, _ := sip.CutTag(m.Get(headerOf(token.Caller, requester)))
	callee, _ := sip.CutTag(m.Get(headerOf(token.Callee, requester)))
	return token.Identities{Caller: strings.Clone(caller), Callee: strings.Clone(callee)}
}

// headerOf is the header that names side, in a transaction that requester began.
func headerOf(side, requester token.Side) sip.Kind {
	if side == requester {
		return sip.From
	}
	return sip.To
}

// tagOf is the tag of side, in a transaction that requester began.
func tagOf(m *sip.Message, side, requester token.Side) string {
	return m.Tag(headerOf(side, requester))
}
