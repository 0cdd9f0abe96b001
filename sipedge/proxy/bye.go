package proxy

import (
	"cmp"
	"math"
	"time"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
)

// lastCSeq is above any number that a side has seen, and leaves room to answer its challenges.
const lastCSeq = math.MaxInt32 - 2*digest.MaxAnswers

// ownBye is a BYE that the edge sends to one side, in the name of the other (RFC 3261 section 15.1.1).
type ownBye struct {
	dialog    *dialog
	to        token.Side
	forwarded forwardedRequest
}

func (d *dialog) sendBye(to token.Side, cseq uint32, why sip.Header) {
	request := d.newBye(to, cseq)
	request.Headers = append(request.Headers, why)
	hop, ofTrunk, err := d.nextHop(to, request, applyRouteSet(request))

	b := &ownBye{dialog: d, to: to}
	b.forwarded = forwardedRequest{shard: d.call.shard, owner: b, request: request, flow: hop}
	if err != nil {
		b.finished(unreachable(err))
		return
	}

	if t := d.currentTrunk(); to != d.sealed.PBXSide() && t != nil {
		t.SetUserAgent(request)
		if ofTrunk {
			b.forwarded.account = new(t.Credentials())
		}
	}
	b.forwarded.send()
}

// newBye builds the request as section 12.2.1.1 says. Without a known target, it addresses the side's hop.
func (d *dialog) newBye(to token.Side, cseq uint32) *sip.Message {
	receiver := d.parties[to]
	bye := &sip.Message{Method: sip.BYE, URI: cmp.Or(receiver.Target, "sip:"+d.sealed.Hops[to].Remote.Addr.String())}
	for routes := receiver.Routes; routes != ""; {
		var route string
		route, routes = sip.CutList(routes)
		bye.Headers = append(bye.Headers, sip.Route.Header(route))
	}

	known := cmp.Or(d.identities[to], d.commonIdentities)
	bye.Set(sip.MaxForwards, "70")
	bye.Set(headerOf(token.Caller, to.Other()), sip.WithTag(known.Caller, d.callerTag))
	bye.Set(headerOf(token.Callee, to.Other()), sip.WithTag(known.Callee, d.calleeTag))
	bye.Set(sip.CallID, d.call.record.CallID)
	bye.SetCSeq(cseq, sip.BYE)
	return bye
}

// nextCSeq is the number for a request of the edge's own.
func (d *dialog) nextCSeq(to token.Side) uint32 {
	if to != d.sealed.PBXSide() {
		age := time.Since(time.UnixMilli(d.sealed.Started))
		return d.sequence.next(d.sequence.last.pbx+1, recoveryCSeq(d.sealed.BaseCSeq, age))
	}

	seen := d.parties[to].CSeq
	if seen == 0 && d.call.record.Restored {
		return lastCSeq
	}
	return seen + 1
}

func (b *ownBye) renumber() uint32 {
	number, _ := b.forwarded.request.CSeq()
	return number + 1
}

func (b *ownBye) sent() {}

func (b *ownBye) provisional(*sip.Message) {}

func (b *ownBye) abort() {}

// finished tries once more after a 500, which answers a CSeq that is too low (section 12.2.2):
// another node may have passed requests that this one never saw.
func (b *ownBye) finished(o outcome) {
	d, request := b.dialog, b.forwarded.request
	number, _ := request.CSeq()

	switch {
	case sip.IsSuccess(o.status), o.status == sip.StatusCallDoesNotExist:
	case o.status == sip.StatusServerInternalError && number < lastCSeq:
		d.sendBye(b.to, lastCSeq, sip.NewHeader("Reason", request.Header("Reason")))
	default:
		d.proxy().log.Warn("the edge's BYE failed, so that side may still be in the call",
			"call_id", d.call.record.CallID, "to", b.forwarded.flow.Remote, "detail", o.detail)
	}
}
