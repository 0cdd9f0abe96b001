package proxy

import (
	"slices"
	"time"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
)

// ackGrace is how long a call that the edge is ending may wait for its ACK.
// A BYE must not overtake that (RFC 3261 section 15), or the 2xx could come again and revive the call.
const ackGrace = 2 * time.Second

// normalClearing tells each side that nothing is broken (RFC 3326). Why the call ended is not for the far end to know.
var normalClearing = sip.NewHeader("Reason", `Q.850;cause=16;text="Ended by the edge"`)

// hangup is the edge's decision to end a call, until that is done.
type hangup struct {
	call    *call
	outcome outcome // the final response, if the call is not answered yet
	timer   transaction.Timer
}

// HangUp ends the calls that match, and lists them as they were. matches runs on the loops, one at a time.
func (p *Proxy) HangUp(matches func(*CallRecord) bool, detail string) []CallRecord {
	why := requestTerminated
	why.cause, why.detail = HungUp, detail

	ended := []CallRecord{}
	p.eachCall(func(c *call) {
		if c.kind == counted && matches(&c.record) {
			ended = append(ended, c.record)
			c.hangUp(why)
		}
	})
	p.eachResumed(func(i *resumedInvite) {
		if matches(&i.record) {
			ended = append(ended, i.record)
			i.hangUp(why)
		}
	})
	return ended
}

// hangUp cancels a call that is not answered, and sends an answered one a BYE on each side.
func (c *call) hangUp(why outcome) {
	if c.hangup != nil || c.record.State == Ended {
		return
	}

	c.hangup = &hangup{call: c, outcome: why}
	if c.record.State == Answered {
		c.continueHangup()
	} else {
		c.context.stop(normalClearing) // a 2xx may cross the CANCEL
	}
}

// continueHangup is also called when a call is answered, and when it is acknowledged.
func (c *call) continueHangup() {
	switch h := c.hangup; {
	case h == nil, c.record.State != Answered:
	case c.ack == awaitingACK:
		c.shard.loop.Set(&h.timer, ackGrace, h)
	default:
		h.Expire()
	}
}

// Expire sends the BYEs. The call ends with them, whatever their responses are (section 15.1.1).
func (h *hangup) Expire() {
	c := h.call
	dialogs := slices.Clone(c.dialogs)
	detail := h.outcome.detail
	if len(dialogs) == 0 {
		detail = "no BYE was sent, since an older release stored the call"
	}
	c.end(h.outcome.cause, detail)

	for _, d := range dialogs {
		c.shard.rememberBye(c.id, d.calleeTag)
		for _, side := range [...]token.Side{d.sealed.PBXSide().Other(), d.sealed.PBXSide()} {
			d.sendBye(side, d.nextCSeq(side), normalClearing)
		}
	}
}

// hangUp cancels an INVITE that an earlier process forwarded.
func (i *resumedInvite) hangUp(why outcome) {
	i.hangup = &why
	i.cancelBranches(normalClearing)
}

func (p *Proxy) eachResumed(visit func(*resumedInvite)) {
	for _, s := range p.shards {
		s.loop.Wait(func() {
			for _, invite := range slices.Clone(s.resumed) {
				visit(invite)
			}
		})
	}
}
