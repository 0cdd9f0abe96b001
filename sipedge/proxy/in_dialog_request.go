package proxy

import (
	"math/rand/v2"
	"strings"
	"time"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
)

// inDialogRequest is one request within a dialog (RFC 3261 section 12.2), other than an ACK.
type inDialogRequest struct {
	server      *transaction.Server
	forwarded   forwardedRequest
	dialog      *dialog
	from        token.Side
	began       time.Time // the talk ends with a BYE, however late that is answered
	cseq        renumbering
	recordRoute string // if the request was given one
	answeredBy  responder
}

// responder is who made the final response that the requester got.
type responder uint8

const (
	nobodyYet responder = iota
	theNextHop
	theEdge // it gave up, and the next hop's 2xx may still come
)

// forward sends a matched request to the dialog's other side. request is a copy of in.Request, which it edits.
func (d *dialog) forward(in *transaction.Incoming, request *sip.Message, from token.Side) {
	to := from.Other()
	fromPBX := from == d.sealed.PBXSide()
	d.followReconnection(in, from)

	trunkHeader := d.proxy().settings.Load().TrunkHeader
	request.RemoveIf(func(h sip.Header) bool { return isForEdge(h, trunkHeader, fromPBX) })
	d.rewriteIdentities(request, from, to)

	if !fromPBX {
		d.restoreContact(request, in.Flow)
	}
	d.publishContact(request, to)

	d.noteRequest(request, from)
	next := applyRouteSet(request)
	hop, ofTrunk, err := d.nextHop(to, request, next)
	if t := d.currentTrunk(); fromPBX && t != nil {
		t.SetUserAgent(request)
	}

	number, method := request.CSeq()
	if method == sip.ACK {
		if err == nil {
			d.forwardACK(request, hop, fromPBX)
		}
		return
	}

	r := &inDialogRequest{server: in.Serve(), dialog: d, from: from, began: time.Now(), cseq: unchanged(number)}
	r.forwarded = forwardedRequest{shard: d.call.shard, owner: r, request: request, flow: hop}
	r.server.Canceller = r
	d.proxy().contain(r, func() {
		if err != nil {
			r.finished(unreachable(err))
		} else {
			r.send(ofTrunk)
		}
	})
}

func (r *inDialogRequest) send(hopOfTrunk bool) {
	d, request := r.dialog, r.forwarded.request
	method := request.Method
	fromPBX := r.from == d.sealed.PBXSide()

	if err := d.limitOffer(request); err != nil {
		r.finished(outcome{status: sip.StatusNotAcceptableHere, reason: "Not Acceptable Here", cause: RuleRefused})
		return
	}

	d.sequence.translateReferences(request, fromPBX)
	if fromPBX {
		r.prepareForTrunk(method, hopOfTrunk)
	}
	r.addToken(method)

	if !fromPBX && method != sip.BYE { // the PBX has been sent a new CSeq
		d.call.updateJournal()
	}
	d.call.restartTimer()
	if session := d.mediaSession(); session != nil {
		r.relayRequest(session)
	} else {
		r.forwarded.send()
	}
}

// forwardACK sends the ACK of a 2xx, which has no transaction (section 13.2.2.4).
// The PBX's gets the CSeq and the credentials that its INVITE left with.
func (d *dialog) forwardACK(ack *sip.Message, hop transport.Flow, fromPBX bool) {
	received, _ := ack.CSeq()
	from := d.sealed.PBXSide().Other()
	if fromPBX {
		from = d.sealed.PBXSide()
		number, known := d.sequence.invites.toCarrier(received)
		if !known {
			return // the 2xx will come again, and tell the number
		}
		ack.SetCSeq(number, sip.ACK)
		ack.Headers = append(ack.Headers, d.credentials...)
		d.credentials = nil
	}

	c := d.call
	if c.kind == counted && c.record.State == Answered && !d.wasHungUp() {
		d.state = confirmed
		c.ack = acknowledged
		c.answerRules = nil
		c.restartTimer()
	}

	c.shard.loop.PushVia(ack, hop, rand.Uint64(), "")
	d.sendStateless(ack, hop, from, received, false)
	c.continueHangup()
}

// prepareForTrunk gives a PBX's request its CSeq and account. A hop that is not the trunk's own gets an empty account.
func (r *inDialogRequest) prepareForTrunk(method string, hopOfTrunk bool) {
	d := r.dialog
	age := time.Since(time.UnixMilli(d.sealed.Started))
	r.cseq.carrier = d.sequence.next(r.cseq.pbx, recoveryCSeq(d.sealed.BaseCSeq, age))
	r.forwarded.request.SetCSeq(r.cseq.carrier, method)
	d.sequence.remember(method, r.cseq)

	r.forwarded.account = new(digest.Credentials)
	if t := d.currentTrunk(); hopOfTrunk && t != nil {
		*r.forwarded.account = t.Credentials()
	}
}

// addToken gives the receiver a token, with the two requests that need one.
func (r *inDialogRequest) addToken(method string) {
	d := r.dialog
	to := r.from.Other()

	switch {
	case method == sip.INVITE:
		// Its 2xx is retransmitted until the ACK, maybe to another process, and carries no Route.
		r.forwarded.viaSuffix = ";" + tokenParam + "=" + d.sealForInvite(r.forwarded.request, to, r.cseq.pbx)
	case method == sip.NOTIFY && !d.sealed.IsCall:
		// It can arrive before the 2xx, and then makes the dialog (RFC 6665).
		r.recordRoute = d.recordRoute(to, renumbering{})
		r.forwarded.request.Push(sip.RecordRoute, r.recordRoute)
	}
}

func (r *inDialogRequest) renumber() uint32 {
	r.cseq.carrier = r.dialog.sequence.again()
	r.dialog.sequence.remember(r.forwarded.request.Method, r.cseq)
	return r.cseq.carrier
}

func (r *inDialogRequest) sent() {}

// Cancel passes on the CANCEL of a re-INVITE.
func (r *inDialogRequest) Cancel(cancel *sip.Message) {
	headers := extensionHeaders(cancel)
	if session := r.dialog.mediaSession(); session != nil {
		session.Call().Then(func() { r.forwarded.cancel(headers...) }) // the re-INVITE may still be waiting
	} else {
		r.forwarded.cancel(headers...)
	}
}

func (r *inDialogRequest) provisional(response *sip.Message) {
	limitLateOffer(r.dialog.codecs(), r.forwarded.request, response)
	r.prepareResponse(response)
	r.respond(outcome{response: response, status: response.Status})
}

func (r *inDialogRequest) respond(o outcome) {
	if session := r.dialog.mediaSession(); session != nil {
		r.relayResponse(session, o)
	} else {
		o.sendTo(r.server)
	}
}

// prepareResponse also keeps a side that has no tag from gaining one in mid-dialog.
func (r *inDialogRequest) prepareResponse(response *sip.Message) {
	response.Set(sip.To, r.server.Request.Get(sip.To))
	r.dialog.publishContact(response, r.from)
}

func (r *inDialogRequest) finished(o outcome) {
	d := r.dialog
	request := r.forwarded.request
	if o.response != nil {
		removeRecordRoute(o.response, r.recordRoute)
		limitLateOffer(d.codecs(), request, o.response)
	}
	if o.cause == AuthFailed {
		d.proxy().log.Warn("a request within a call failed", "call_id", d.call.record.CallID,
			"method", request.Method, "trunk", d.sealed.Trunk, "reason", o.cause, "detail", o.detail)
	}

	r.updateDialog(o)

	if r.answeredBy == theEdge && request.Method == sip.INVITE && sip.IsSuccess(o.status) {
		r.forwarded.shard.Stray(o.response, r.forwarded.flow) // the server transaction is over
		return
	}
	r.answeredBy = theNextHop
	if o.response == nil {
		r.answeredBy = theEdge
	} else {
		r.prepareResponse(o.response)
	}
	r.respond(o)
}

// updateDialog ends or refreshes the dialog, as the request's outcome says.
func (r *inDialogRequest) updateDialog(o outcome) {
	d := r.dialog
	method := r.forwarded.request.Method
	challenged := o.status == sip.StatusUnauthorized || o.status == sip.StatusProxyAuthenticationRequired
	peerIsGone := o.status == sip.StatusCallDoesNotExist || o.status == sip.StatusRequestTimeout // section 12.2.1.2

	switch {
	case d.call.record.State == Ended:
	case method == sip.BYE && !challenged:
		r.hangUp(o)
	case refreshesSession(method) && peerIsGone:
		d.call.endDialog(d, time.Now(), DialogLost, o.detail)
	case !d.sealed.IsCall && endsSubscription(r.forwarded.request):
		d.call.endDialog(d, time.Now(), "", "")
	case sip.IsSuccess(o.status) && method != sip.PRACK && method != sip.NOTIFY:
		r.succeeded(o.response)
	}
}

// refreshesSession reports whether a method's 2xx restarts the session timer (RFC 4028).
func refreshesSession(method string) bool { return method == sip.INVITE || method == sip.UPDATE }

func endsSubscription(request *sip.Message) bool {
	return request.Method == sip.NOTIFY && strings.HasPrefix(request.Header("Subscription-State"), "terminated")
}

func (r *inDialogRequest) succeeded(response *sip.Message) {
	d := r.dialog
	c := d.call
	method := r.forwarded.request.Method

	if refreshesSession(method) {
		c.sessionInterval = sessionInterval(response)
		d.noteTargetRefresh(r.server.Request, response, r.from)
		c.updateJournal()
	}
	if method == sip.INVITE && r.forwarded.account != nil {
		d.credentials = r.forwarded.credentials()
	}
	if c.record.Restored && c.kind != lingering { // its ACK went through another process
		c.ack = acknowledged
	}
	d.markAlive()
}

// hangUp ends the dialog, whatever the response to the BYE was (section 15.1.1).
func (r *inDialogRequest) hangUp(o outcome) {
	cause := CallerHungUp
	if r.from == token.Callee {
		cause = CalleeHungUp
	}

	c := r.dialog.call
	detail := ""
	switch {
	case sip.IsFailure(o.status):
		detail = "the BYE failed: " + o.detail
	case c.record.Restored && c.kind == uncounted:
		c.count() // so that its end is logged
	}
	c.endDialog(r.dialog, r.began, cause, detail)
}
