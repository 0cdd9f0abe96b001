package proxy

import (
	"cmp"
	"strings"
	"time"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// dialog is what the edge remembers of one. All but its sequence can be rebuilt from a token.
type dialog struct {
	token.Dialog
	call                 *call
	callerTag, calleeTag string
	identities           [2]token.Identities // by Side; empty when both sides see the same
	sequence             sequence
	trunk                *trunk.Trunk // as it was, in case a reload removes it
	credentials          []sip.Header // of the latest INVITE, until its ACK
	confirmed            bool
}

func pbxSide(d *token.Dialog) token.Side {
	if d.Outbound {
		return token.Caller
	}
	return token.Callee
}

func (d *dialog) tag(side token.Side) string {
	if side == token.Caller {
		return d.callerTag
	}
	return d.calleeTag
}

func (d *dialog) currentTrunk() *trunk.Trunk {
	return cmp.Or(d.call.shard.Router.Trunk(d.Trunk), d.trunk)
}

func (d *dialog) recoveryCSeq() uint32 {
	return recoveryCSeq(d.BaseCSeq, time.Since(time.UnixMilli(d.Started)))
}

// headerOf is the header that names side, in a transaction that requester began.
func headerOf(side, requester token.Side) sip.Kind {
	if side == requester {
		return sip.From
	}
	return sip.To
}

// present rewrites From and To as the viewer knows them.
func (d *dialog) present(m *sip.Message, requester, viewer token.Side) {
	if view := d.identities[viewer]; view != (token.Identities{}) {
		m.Set(headerOf(token.Caller, requester), sip.WithTag(view.Caller, d.callerTag))
		m.Set(headerOf(token.Callee, requester), sip.WithTag(view.Callee, d.calleeTag))
	}
}

func identitiesOf(m *sip.Message, requester token.Side) token.Identities {
	caller, _ := sip.CutTag(m.Get(headerOf(token.Caller, requester)))
	callee, _ := sip.CutTag(m.Get(headerOf(token.Callee, requester)))
	return token.Identities{Caller: strings.Clone(caller), Callee: strings.Clone(callee)}
}

// token seals the dialog for one side to hold.
func (d *dialog) token(holder token.Side, invite renumbering) string {
	contents := token.Token{Dialog: d.Dialog, Holder: holder, Far: d.identities[holder.Other()], InviteIn: invite.pbx, InviteOut: invite.carrier}
	return d.call.shard.Sealer.Seal(&contents, d.call.CallID, d.tag(holder.Other()))
}

// fork is the dialog that a response with this tag makes of an attempt's.
func (d *dialog) fork(calleeTag string) *dialog {
	forked := *d
	forked.calleeTag = strings.Clone(calleeTag)
	forked.sequence.invites = append(renumberings(nil), d.sequence.invites...)
	forked.sequence.refers = append(renumberings(nil), d.sequence.refers...)
	return &forked
}

// keep adds a dialog to its call. A callee cannot fill the memory with tags: past the limit, tokens alone serve.
func (d *dialog) keep() {
	const mostForks = 32
	if c := d.call; len(c.dialogs) < mostForks || d.confirmed && len(c.dialogs) < 2*mostForks {
		c.dialogs = append(c.dialogs, d)
	}
}
