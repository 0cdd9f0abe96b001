package proxy

import (
	"slices"
	"time"

	"pbxmate/sipedge/media"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transaction"
)

// resumedInvite is the response context of an INVITE that was pending when the last process ended.
// It passes on a CANCEL and the responses. Its plan is lost, so it tries no further target.
type resumedInvite struct {
	shard    *shard
	id       uint64
	record   CallRecord
	server   *transaction.Server
	branches []*resumedBranch
	best     bestResponse
	hangup   *outcome // nil until the edge decides to end the call
	ended    bool
}

type resumedBranch struct {
	invite     *resumedInvite
	forwarded  forwardedRequest
	terms      storedTerms
	journalKey uint64
	trunk      string
	media      media.Ticket
}

// resume takes up one branch. invites holds those of the journal so far, by call.
func (p *Proxy) resume(key uint64, stored *storedBranch, invites map[uint64]*resumedInvite) {
	received, badReceived := sip.Parse(stored.Received.Text)
	sent, badSent := sip.Parse(stored.Sent.Text)
	ringTimeout := p.settings.Load().RingTimeout.Std()
	if badReceived != nil || badSent != nil || time.Since(stored.Started) > 2*ringTimeout {
		p.journal.Delete(key)
		return
	}

	s := p.shards[p.layer.Loop(received.Get(sip.CallID))]
	s.loop.Wait(func() {
		if invites[stored.Call] == nil {
			invites[stored.Call] = s.resumeInvite(stored, received)
		}
		invite := invites[stored.Call]

		b := &resumedBranch{invite: invite, terms: stored.storedTerms, journalKey: key, trunk: stored.Trunk, media: media.Ticket(stored.Media)}
		r := &b.forwarded
		*r = forwardedRequest{shard: s, owner: b, request: sent, flow: stored.Sent.flow(), state: proceeding}
		if stored.Outbound {
			r.account = new(digest.Credentials) // a challenge is not for the PBX
		}
		if t := p.router.Trunk(stored.Trunk); stored.Outbound && t != nil {
			r.flow = withTrunkOptions(r.flow, t)
		}
		r.client = s.loop.ResumeClient(sent, r.flow, r)
		s.loop.Set(&r.timer, ringTimeout, r)
		invite.branches = append(invite.branches, b)
	})
}

func (s *shard) resumeInvite(stored *storedBranch, received *sip.Message) *resumedInvite {
	dialled, _ := sip.ParseURI(received.URI)
	record := newRecord(received, stored.Outbound, received.Address(sip.From).URI, dialled)
	record.Trunk, record.PBX = stored.Trunk, stored.PBX
	record.Started = stored.Started
	record.Restored = true
	stored.describe(&record)

	invite := &resumedInvite{shard: s, id: stored.Call, record: record}
	invite.server = s.loop.ResumeServer(received, stored.Received.flow())
	invite.server.Canceller = invite
	s.resumed = append(s.resumed, invite)
	return invite
}

// Cancel passes the caller's CANCEL on (RFC 3261 section 16.10).
func (i *resumedInvite) Cancel(cancel *sip.Message) { i.cancelBranches(extensionHeaders(cancel)...) }

func (i *resumedInvite) cancelBranches(headers ...sip.Header) {
	for _, b := range i.branches {
		b.forwarded.cancel(headers...)
	}
}

func (i *resumedInvite) end() {
	i.ended = true
	i.shard.resumed = slices.DeleteFunc(i.shard.resumed, func(other *resumedInvite) bool { return other == i })
}

// fail gives the caller its final response, and logs the call.
func (i *resumedInvite) fail(o outcome) {
	i.end()
	if o.status == sip.StatusRequestTerminated {
		o.cause, o.detail = Cancelled, ""
	}
	if i.hangup != nil {
		o = *i.hangup
	}

	// Silence proves nothing: the call may have been answered through another node.
	if o.cause != NoAnswer {
		i.report(o)
	}
	o.sendTo(i.server)
}

func (i *resumedInvite) report(o outcome) {
	c := i.shard.find(i.record.CallID, i.id) // a request in an early dialog may have restored it
	if c == nil {
		c = &call{id: i.id, record: i.record}
		i.shard.add(c)
	}
	if c.kind != counted {
		c.count()
	}

	c.record = i.record
	c.record.Status = o.status
	c.end(o.cause, o.detail)
}

func (b *resumedBranch) renumber() uint32 { return 0 } // it has no credentials to send again with

func (b *resumedBranch) sent() {}

func (b *resumedBranch) abort() { aborted.sendTo(b.invite.server) }

// provisional gives a 1xx the caller's Record-Route, and leaves it to a later request to restore its dialog.
func (b *resumedBranch) provisional(response *sip.Message) {
	i := b.invite
	if i.ended {
		return
	}

	if match, ok := i.shard.matchStray(response, b.forwarded.flow.Remote); ok {
		d := i.shard.unsealDialog(&match.opened, response, token.Caller)
		d.call = &call{record: i.record, shard: i.shard}
		number, _ := response.CSeq()
		d.resealAnswer(response, &match, renumbering{pbx: match.opened.InviteIn, carrier: number})
	}
	if i.record.Direction == Inbound {
		i.shard.proxy.publishContact(response, i.server.Flow)
	}
	b.forwardProvisional(response)
}

// answered forwards a 2xx, whose token restores the call, and gives that what only the journal knew.
func (b *resumedBranch) answered(response *sip.Message) {
	i := b.invite
	isFirst := !i.ended
	i.end()
	i.server.Abandon()
	i.cancelBranches(completedElsewhere)
	i.shard.Stray(response, b.forwarded.flow)

	c := i.shard.find(i.record.CallID, i.id)
	if !isFirst || c == nil || c.kind != counted || len(c.dialogs) == 0 {
		return
	}
	c.record.Answered = time.Now()
	c.resumeTerms(&b.terms)
	c.reportProgress()
	for _, d := range c.dialogs {
		d.noteCaller(i.server.Request)
		d.writeToJournal()
	}
	if i.hangup != nil {
		c.hangUp(*i.hangup)
	}
}

func (b *resumedBranch) finished(o outcome) {
	i := b.invite
	i.shard.proxy.journal.Delete(b.journalKey)
	b.forwarded.noteCSeq()

	if sip.IsSuccess(o.status) {
		b.answered(o.response)
		return
	}

	b.endMedia(o)
	if o.response != nil {
		o.response.Remove("Record-Route")
	}
	if candidate := (bestResponse{outcome: o, kind: calleeFailure}); candidate.beats(i.best) {
		i.best = candidate
	}
	if o.isGlobalFailure() {
		i.cancelBranches()
	}

	isPending := func(other *resumedBranch) bool { return other.forwarded.state != terminated }
	if !i.ended && !slices.ContainsFunc(i.branches, isPending) {
		i.fail(i.best.outcome)
	}
}
