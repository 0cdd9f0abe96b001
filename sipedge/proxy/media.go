package proxy

import (
	"errors"
	"slices"

	"pbxmate/sipedge/media"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/sdp"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trunk"
)

// A call whose media is relayed has an entry in shard.media. The proxy handles its messages like
// any others, and then leaves the sending to the media session, which keeps them in order.

// trunk is the one that the fork's target is on, or else the one that the call came from.
func (f *serialFork) trunk() *trunk.Trunk {
	if f.context.initial.isOutbound() {
		return f.target.Trunk
	}
	return f.context.initial.source.Trunk
}

// openMedia gives an INVITE its session, and then starts its branch.
func (f *serialFork) openMedia(request *sip.Message, flow transport.Flow) {
	rc := f.context
	c := rc.call
	plan := media.Plan{Trunk: f.trunk(), Set: f.trunk().RelaySet, Emergency: rc.plan.Emergency}
	if f.rules != nil && f.rules.RelaySet != nil {
		plan.Set = *f.rules.RelaySet
	}

	invite := media.Message{Message: request, From: media.Carrier, Source: rc.server.Flow.Remote.Addr.Addr()}
	invite.CSeq, _ = request.CSeq()
	if rc.initial.isOutbound() {
		invite.From = media.PBX
	}

	c.shard.mediaCall(c.record.CallID, c.id).Open(invite, plan, func(opened media.Opened) {
		rc.proxy.contain(rc, func() { f.mediaOpened(request, flow, opened) })
	})
}

func (f *serialFork) mediaOpened(request *sip.Message, flow transport.Flow, opened media.Opened) {
	switch {
	case f.context.state != searching:
		if opened.Session != nil {
			opened.Session.End(media.Over)
		}
		f.end()
	case opened.Err != nil:
		f.leaveTrunk()
		f.skip(mediaFailure(opened.Err))
	default:
		f.context.call.record.Media = opened.Report
		f.sendBranch(request, flow, opened.Session)
	}
}

// mediaFailure keeps the relay's address out of the response, which a carrier may see.
func mediaFailure(err error) outcome {
	o := outcome{status: sip.StatusNotAcceptableHere, cause: MediaRefused, detail: err.Error()}
	switch {
	case errors.Is(err, media.ErrPlainRTP):
		o.reason = "SRTP Required"
	case errors.Is(err, media.ErrBadSDP):
		o.reason = "Not Acceptable Here"
	default:
		o.status, o.reason, o.cause = sip.StatusServiceUnavailable, "No Media Relay Available", NoRelay
		o.headers = []sip.Header{sip.NewHeader("Reason", `SIP;cause=503;text="no rtpengine could take the call"`)}
	}
	return o
}

func (s *shard) mediaCall(callID string, id uint64) *media.Call {
	if s.media[id] == nil {
		first := s.calls[callID]
		reused := first != nil && first.next != nil || s.loop.Remembers(s.byeKey(0, callID))
		s.media[id] = s.proxy.relays.NewCall(callID, id, reused, s.loop.Post)
	}
	return s.media[id]
}

// mediaSession is nil for direct media.
func (c *call) mediaSession(sealed *token.Dialog, t *trunk.Trunk) *media.Session {
	if sealed.Media == "" {
		return nil
	}

	s, ticket := c.shard, media.Ticket(sealed.Media)
	if s.media[c.id] == nil && (c.record.State == Ended || c.kind == lingering) {
		ended := s.proxy.relays.NewCall(c.record.CallID, c.id, false, s.loop.Post)
		ended.End(media.Moved, nil)
		return ended.Session(ticket, t)
	}

	session := s.mediaCall(c.record.CallID, c.id).Session(ticket, t)
	if c.record.Media == nil {
		c.record.Media = session.Report()
	}
	return session
}

func (d *dialog) mediaSession() *media.Session {
	if d.sealed.Media == "" {
		return nil
	}
	return d.call.mediaSession(&d.sealed, d.currentTrunk())
}

func partyOf(sealed *token.Dialog, side token.Side) media.Party {
	if side == sealed.PBXSide() {
		return media.PBX
	}
	return media.Carrier
}

// mediaMessage describes what one side of the dialog sent.
func (d *dialog) mediaMessage(m *sip.Message, from token.Side, cseq uint32) media.Message {
	return media.Message{
		Message: m, From: partyOf(&d.sealed, from), Source: d.sealed.Hops[from].Remote.Addr.Addr(),
		CSeq: cseq, CalleeTag: d.calleeTag, Late: m.Method == sip.PRACK && media.Ticket(d.sealed.Media).IsLate(),
	}
}

func isLateInvite(request *sip.Message) bool {
	return request.Method == sip.INVITE && sdp.Of(request) == ""
}

// relayThenSend is for a response or an ACK, which cannot be refused.
// A call that is left without media is ended, but not for the sake of a fork that lost.
func (c *call) relayThenSend(session *media.Session, m media.Message, send func()) {
	session.Forward(m, func(err error) {
		send()

		isFinal := m.IsRequest() || sip.IsFinal(m.Status)
		if err == nil || !isFinal || errors.Is(err, media.ErrEnded) {
			return
		}
		if c.isAnsweredOnlyBy(m.CalleeTag) {
			c.hangUp(mediaFailure(err))
		}
	})
}

func (c *call) isAnsweredOnlyBy(calleeTag string) bool {
	isOther := func(d *dialog) bool { return d.isConfirmed() && d.calleeTag != calleeTag }
	return c.record.State == Answered && !slices.ContainsFunc(c.dialogs, isOther)
}

// forwardResponse sends a provisional response or the first 2xx on to the caller.
func (b *branch) forwardResponse(response *sip.Message) {
	rc := b.context
	if b.media == nil {
		forwardResponse(rc.server, response)
		return
	}

	m := b.template.mediaMessage(response, token.Callee, b.cseq.pbx)
	m.CalleeTag = response.Tag(sip.To)
	m.Late = media.Ticket(b.template.sealed.Media).IsLate()
	rc.call.relayThenSend(b.media, m, func() { forwardResponse(rc.server, response) })
}

// settleMedia ends the sessions that a branch's outcome leaves without use.
func (b *branch) settleMedia(o outcome) {
	rc := b.context
	switch {
	case rc.state != completed && sip.IsSuccess(o.status):
		b.keepOnlyOwnMedia()
	case b.media == nil, sip.IsSuccess(o.status):
	case rc.state != completed && (o.cause == NoResponse || o.cause == NoAnswer):
		// The edge gave up on it, and it may still be the first to answer.
	default:
		b.media.End(media.Over)
	}
}

func (b *branch) keepOnlyOwnMedia() {
	record := &b.context.call.record
	switch {
	case b.media != nil:
		record.Media = b.media.Report()
	case record.Media != nil && (record.Media.Fallback == "" || !b.template.trunk.UsesRelay()):
		record.Media = nil // it is another branch's
	}

	for _, other := range b.context.branches {
		if other != b && other.media != nil && !other.isPending() {
			other.media.End(media.Over)
		}
	}
}

// sendInOrder gives the caller its failure after the provisional responses that wait for a relay.
func (rc *responseContext) sendInOrder(o outcome) {
	if m := rc.call.shard.media[rc.call.id]; m != nil {
		waiting := o
		m.Then(func() { waiting.sendTo(rc.server) })
		return
	}
	o.sendTo(rc.server)
}

// relayRequest forwards a request within a dialog, or refuses one whose offer the relay does not take.
func (r *inDialogRequest) relayRequest(session *media.Session) {
	d := r.dialog
	session.Forward(d.mediaMessage(r.forwarded.request, r.from, r.cseq.pbx), func(err error) {
		d.proxy().contain(r, func() {
			if err != nil {
				r.forwarded.finish(mediaFailure(err))
			} else {
				r.forwarded.send()
			}
		})
	})
}

// relayResponse sends on a provisional response or the outcome. A failure undoes the request's offer.
func (r *inDialogRequest) relayResponse(session *media.Session, o outcome) {
	d := r.dialog
	if o.response == nil {
		session.Call().Then(func() { o.sendTo(r.server) })
	} else {
		m := d.mediaMessage(o.response, r.from.Other(), r.cseq.pbx)
		m.Late = isLateInvite(r.forwarded.request)
		d.call.relayThenSend(session, m, func() { o.sendTo(r.server) })
	}

	if sip.IsFailure(o.status) {
		session.Rejected(partyOf(&d.sealed, r.from), r.cseq.pbx)
	}
}

// sendStateless sends an ACK or a repeated 2xx. cseq is the INVITE's, as its sender numbered it.
func (d *dialog) sendStateless(m *sip.Message, hop transport.Flow, from token.Side, cseq uint32, late bool) {
	switch session := d.mediaSession(); {
	case session == nil:
		d.call.shard.loop.Send(m, hop)
	case session.Call().IsCongested():
		d.proxy().layer.Dropped.Add("overload")
	default:
		relayed := d.mediaMessage(m, from, cseq)
		relayed.Late = late
		d.call.relayStateless(session, relayed, hop)
	}
}

// relayStateless stands apart so that only a relayed call pays for its closure.
func (c *call) relayStateless(session *media.Session, m media.Message, hop transport.Flow) {
	c.relayThenSend(session, m, func() { c.shard.loop.Send(m.Message, hop) })
}

// sealForInvite makes the token for a re-INVITE's Via, which tells any process whether its 2xx has the offer.
func (d *dialog) sealForInvite(invite *sip.Message, holder token.Side, cseq uint32) string {
	asSent := *d
	if d.sealed.Media != "" {
		asSent.sealed.Media = string(media.Ticket(d.sealed.Media).ForInvite(!isLateInvite(invite)))
	}
	return asSent.seal(holder, renumbering{pbx: cseq})
}

// leaveMedia follows the end of a dialog whose call goes on in another.
func (d *dialog) leaveMedia() {
	session := d.mediaSession()
	if session == nil || d.call.record.State != Answered {
		return
	}

	shares := func(other *dialog) bool { return other.sealed.Media == d.sealed.Media }
	if i := slices.IndexFunc(d.call.dialogs, shares); i >= 0 {
		session.Leave(d.calleeTag, d.call.dialogs[i].calleeTag)
	} else {
		session.End(media.Over)
	}
}

// endMedia ends the sessions of a call that has ended, and reports the call once the relay has given its figures.
func (c *call) endMedia(m *media.Call) {
	s := c.shard
	if !sip.IsSuccess(c.record.Status) { // the caller may try again with this Call-ID
		s.loop.Remember(s.byeKey(0, c.record.CallID))
	}

	var report func(*media.Report)
	if c.kind == counted {
		report = func(figures *media.Report) {
			if figures != nil {
				c.record.Media = figures
			}
			s.proxy.reportEnd(&c.record)
		}
	}
	s.endMedia(c.id, m, c.mediaEnding(), report)
}

func (s *shard) endMedia(id uint64, m *media.Call, ending media.Ending, report func(*media.Report)) {
	m.End(ending, report)
	m.Then(func() { delete(s.media, id) })
}

// mediaEnding never cuts the audio of a call that the edge has merely lost sight of.
func (c *call) mediaEnding() media.Ending {
	lostSight := c.record.Cause == NoACK || c.record.Cause == Expired
	switch {
	case c.record.Cause == Moved, lostSight && c.kind != counted:
		return media.Moved
	case lostSight:
		return media.Doubtful
	default:
		return media.Over
	}
}

// mediaTicket is what the branch's tokens and its journal entry say of its session.
func (b *branch) mediaTicket() string {
	if b.media == nil {
		return ""
	}
	return string(b.media.Ticket().ForInvite(!isLateInvite(b.forwarded.request)))
}

// mediaSession is nil for direct media.
func (b *resumedBranch) mediaSession() *media.Session {
	if b.media == "" {
		return nil
	}
	s, record := b.invite.shard, &b.invite.record
	return s.mediaCall(record.CallID, b.invite.id).Session(b.media, s.proxy.router.Trunk(b.trunk))
}

func (b *resumedBranch) forwardProvisional(response *sip.Message) {
	i := b.invite
	session := b.mediaSession()
	if session == nil {
		forwardResponse(i.server, response)
		return
	}

	m := media.Message{
		Message: response, From: media.PBX, Source: b.forwarded.flow.Remote.Addr.Addr(),
		CalleeTag: response.Tag(sip.To), Late: b.media.IsLate(),
	}
	m.CSeq, _ = i.server.Request.CSeq()
	if i.record.Direction == Outbound {
		m.From = media.Carrier
	}
	session.Forward(m, func(error) { forwardResponse(i.server, response) })
}

// endMedia ends the session of a branch that failed.
func (b *resumedBranch) endMedia(o outcome) {
	i := b.invite
	session := b.mediaSession()
	if session == nil {
		return
	}

	if o.cause == NoAnswer { // it may have been answered through another node
		session.End(media.Doubtful)
	} else {
		session.End(media.Over)
	}

	isLast := !slices.ContainsFunc(i.branches, func(other *resumedBranch) bool { return other.forwarded.state != terminated })
	if isLast && i.shard.find(i.record.CallID, i.id) == nil {
		i.shard.endMedia(i.id, session.Call(), media.Moved, nil)
	}
}
