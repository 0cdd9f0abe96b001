package proxy

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transaction"
)

// inDialogRequest is one request within a dialog.
type inDialogRequest struct {
	forwardedRequest
	server *transaction.Server
	dialog *dialog
	from   token.Side
	began  time.Time // the talk ends with a BYE, however late that is answered
	cseq   renumbering
	token  string // in a Record-Route, if the request got one
	gaveUp bool
}

func (d *dialog) forward(in *transaction.Incoming, request *sip.Message, from token.Side) {
	s, to, fromPBX := d.call.shard, from.Other(), from == pbxSide(&d.Dialog)
	if in.Flow.Remote.Transport != sip.UDP && in.Flow.Remote != d.Hops[from].Remote {
		t := d.currentTrunk()
		if fromPBX {
			t = nil
		}
		d.Hops[from] = hopBack(in, t) // it has reconnected
	}
	header := s.settings.Load().TrunkHeader
	request.RemoveIf(func(h sip.Header) bool {
		return h.Kind == sip.Other && (h.Is(header) || fromPBX && digest.IsCredential(h))
	})
	d.present(request, from, to)
	hop, ours, err := d.hopFor(to, request, nextURI(request))
	number, method := request.CSeq()
	if method == sip.ACK {
		if err == nil && d.acknowledge(request, fromPBX) {
			s.loop.PushVia(request, hop, rand.Uint64(), "")
			s.loop.Send(request, hop)
		}
		return
	}
	r := &inDialogRequest{server: in.Serve(), dialog: d, from: from, began: time.Now(), cseq: renumbering{number, number}}
	r.forwardedRequest = forwardedRequest{shard: s, owner: r, request: request, flow: hop}
	r.server.Canceller = r
	if err != nil {
		r.finished(unreachable(err))
		return
	}
	if d.refuseCodecs(request) {
		r.finished(outcome{status: 488, reason: "Not Acceptable Here", cause: RuleRefused})
		return
	}
	if d.translateReferences(request, fromPBX); fromPBX {
		r.cseq.carrier = d.sequence.next(number, d.recoveryCSeq())
		request.SetCSeq(r.cseq.carrier, method)
		d.note(method, r.cseq)
		if r.account = new(digest.Credentials); ours && d.currentTrunk() != nil {
			*r.account = d.currentTrunk().Credentials()
		}
	}
	if method == sip.INVITE {
		// Its 2xx is repeated until the ACK, maybe to another process, and carries no Route.
		r.viaSuffix = ";" + tokenParam + "=" + d.token(to, renumbering{pbx: number})
	} else if method == sip.NOTIFY && !d.IsCall {
		// It can arrive before the 2xx, and then makes the dialog (RFC 6665).
		r.token = d.recordRoute(to, renumbering{})
		request.Push(sip.RecordRoute, r.token)
	}
	d.call.touch()
	r.send()
}

// acknowledge gives an ACK the number of its INVITE. Without one it is dropped: the 2xx comes again and tells it.
func (d *dialog) acknowledge(ack *sip.Message, fromPBX bool) bool {
	if fromPBX {
		number, _ := ack.CSeq()
		number, known := d.sequence.invites.toCarrier(number)
		if !known {
			return false
		}
		ack.SetCSeq(number, sip.ACK)
		ack.Headers, d.credentials = append(ack.Headers, d.credentials...), nil
	}
	if c := d.call; c.counted && c.State == Answered && !d.wasHungUp() {
		c.acked, d.confirmed, c.answering = true, true, nil
		c.touch()
	}
	return true
}

// note remembers the number of a request that later ones refer to.
func (d *dialog) note(method string, r renumbering) {
	switch method {
	case sip.INVITE:
		d.sequence.invites.note(r.pbx, r.carrier)
	case sip.REFER:
		d.sequence.refers.note(r.pbx, r.carrier)
	}
}

// translateReferences renumbers the headers that name an earlier request of the PBX.
func (d *dialog) translateReferences(request *sip.Message, fromPBX bool) {
	translate := func(text string, find func(uint32) (uint32, bool)) string {
		if number, err := strconv.ParseUint(text, 10, 32); err == nil {
			translated, _ := find(uint32(number))
			return strconv.FormatUint(uint64(translated), 10)
		}
		return text
	}
	for i := range request.Headers {
		switch h := &request.Headers[i]; {
		case request.Method == sip.PRACK && fromPBX && h.Is("RAck"):
			if words := strings.Fields(h.Value()); len(words) == 3 {
				h.SetValue(words[0] + " " + translate(words[1], d.sequence.invites.toCarrier) + " " + words[2])
			}
		case (request.Method == sip.NOTIFY && !fromPBX || request.Method == sip.SUBSCRIBE && fromPBX) && h.Is("Event"):
			find := d.sequence.refers.toPBX
			if fromPBX {
				find = d.sequence.refers.toCarrier
			}
			if event, params := sip.CutParams(h.Value()); strings.EqualFold(event, "refer") && params.Value("id") != "" {
				h.SetValue(event + string(params.With("id", translate(params.Value("id"), find))))
			}
		}
	}
}

func (r *inDialogRequest) renumber() uint32 {
	r.cseq.carrier = r.dialog.sequence.again()
	r.dialog.note(r.request.Method, r.cseq)
	return r.cseq.carrier
}

// Cancel passes on the CANCEL of a re-INVITE.
func (r *inDialogRequest) Cancel(cancel *sip.Message) { r.cancel(reasons(cancel)...) }

func (r *inDialogRequest) progress(response *sip.Message) {
	limitLateOffer(r.dialog.codecs(), r.request, response)
	forwardResponse(r.server, response)
}

func (r *inDialogRequest) finished(o outcome) {
	d, c, method := r.dialog, r.dialog.call, r.request.Method
	if o.response != nil {
		withdraw(o.response, r.token)
		limitLateOffer(d.codecs(), r.request, o.response)
	}
	if o.cause == AuthFailed {
		r.shard.Log.Warn("a request within a call failed", "call_id", c.CallID, "method", method, "trunk", d.Trunk, "reason", o.cause, "detail", o.detail)
	}
	refresh := method == sip.INVITE || method == sip.UPDATE
	switch {
	case c.State == Ended:
	case method == sip.BYE && o.status != 401 && o.status != 407:
		r.hungUp(o)
	case refresh && (o.status == 481 || o.status == 408):
		c.endDialog(d, time.Now(), DialogLost, o.detail)
	case method == sip.NOTIFY && !d.IsCall && strings.HasPrefix(r.request.Header("Subscription-State"), "terminated"):
		c.endDialog(d, time.Now(), "", "")
	case o.status < 300 && method != sip.PRACK && method != sip.NOTIFY:
		if refresh {
			c.idle = sessionInterval(o.response)
		}
		if method == sip.INVITE && r.account != nil {
			d.credentials = r.credentials()
		}
		c.acked = c.acked || c.Restored && !c.hungUp
		d.seenUp()
	}
	if method == sip.INVITE && o.status < 300 && r.gaveUp {
		r.shard.Stray(o.response, r.flow)
		return
	}
	r.gaveUp = o.response == nil
	o.deliver(r.server)
}

func (r *inDialogRequest) hungUp(o outcome) {
	c, cause, detail := r.dialog.call, CallerHungUp, ""
	if r.from == token.Callee {
		cause = CalleeHungUp
	}
	if o.status >= 300 {
		detail = "the BYE failed: " + o.detail
	} else if c.Restored && !c.counted && !c.hungUp {
		c.count() // so that its end is logged
	}
	c.endDialog(r.dialog, r.began, cause, detail)
}
