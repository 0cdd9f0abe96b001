package proxy

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/media"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transport"
)

// branch is the request as sent to one address (RFC 3261 section 16.6), with credentials, From and CSeq of its own.
type branch struct {
	context   *responseContext
	fork      *serialFork
	forwarded forwardedRequest
	target    routing.Target
	scopes    []limit.Scope
	accounts  []budget.ID
	rules     *rules.BranchState // nil without rules
	media     *media.Session     // nil for direct media
	cseq      renumbering

	template dialog    // what each response with a To tag makes its dialog from
	token    string    // in the Record-Route; empty when the request makes no dialog
	early    []*dialog // made by its responses so far

	journalKey uint64 // zero unless it is in the journal
}

func (f *serialFork) startBranch(to sip.Endpoint) {
	rc := f.context
	var socket netip.AddrPort
	if rc.initial.isOutbound() {
		socket = f.target.Trunk.SocketFor(f.target.Gateway)
	}
	flow, err := rc.proxy.layer.Wire.Route(f.target.Server(to), socket)
	if err != nil {
		rc.proxy.router.NoteSilence(f.target, to, err.Error())
		f.skip(unreachable(err))
		return
	}

	request := f.nextRequest()
	if request.Method == sip.INVITE && f.trunk().UsesRelay() {
		f.openMedia(request, flow)
	} else {
		f.sendBranch(request, flow, nil)
	}
}

func (f *serialFork) sendBranch(request *sip.Message, flow transport.Flow, session *media.Session) {
	rc := f.context
	number, _ := request.CSeq()
	b := &branch{context: rc, fork: f, target: f.target, scopes: f.scopes, rules: f.rules, media: session, cseq: unchanged(number)}
	b.accounts = f.accounts
	b.forwarded = forwardedRequest{
		shard:           rc.call.shard,
		owner:           b,
		request:         request,
		flow:            flow,
		viaSuffix:       rc.loopMark,
		failoverTimeout: f.failoverTimeout(),
	}

	if rc.initial.isOutbound() {
		b.prepareForTrunk()
	} else {
		b.prepareForPBX()
	}
	if createsDialog(request.Method) {
		b.recordRoute()
	}

	b.fitPacket()

	rc.branches = append(rc.branches, b)
	b.forwarded.send()
}

func (b *branch) isPending() bool { return b.forwarded.state != terminated }

// prepareForPBX notes the target in the call's record.
func (b *branch) prepareForPBX() {
	record := &b.context.call.record
	record.PBX = b.target.PBX.Name
	if number := b.target.URI.Number(); number != record.To {
		record.To = strings.Clone(number)
	}
}

// prepareForTrunk notes the target in the call's record, and gives the request its account, route and CSeq.
func (b *branch) prepareForTrunk() {
	b.context.call.record.Trunk = b.target.Trunk.Name
	b.context.proxy.publishContact(b.forwarded.request, b.forwarded.flow)
	b.forwarded.account = new(b.target.Trunk.Credentials())

	request, t := b.forwarded.request, b.target.Trunk
	t.AddServiceRoute(request, b.context.proxy.router.Binding(t), b.forwarded.flow.Remote)

	_, method := request.CSeq()
	if method == sip.REGISTER {
		// Its CSeq must rise from one request to the next, so each gets room for its challenges.
		b.cseq.carrier *= digest.MaxAnswers + 1
	}
	b.cseq.carrier = b.forwarded.risingCSeq(b.cseq.carrier % cseqCeiling)
	if b.cseq.carrier != b.cseq.pbx {
		request.SetCSeq(b.cseq.carrier, method)
	}
}

func (b *branch) renumber() uint32 {
	b.cseq.carrier = b.forwarded.risingCSeq(b.cseq.carrier + 1)
	for _, d := range b.early { // a PRACK may have used numbers before the challenge came
		b.cseq.carrier = max(b.cseq.carrier, d.sequence.last.carrier+1)
	}

	b.dropEarlyDialogs()
	b.fitPacket() // it has grown by its credentials
	return b.cseq.carrier
}

// provisional forwards a 1xx at once (section 16.7, step 5).
func (b *branch) provisional(response *sip.Message) {
	rc := b.context
	if rc.state == completed {
		return
	}

	record := &rc.call.record
	if record.State != Ringing {
		record.State = Ringing
		record.Ringing = time.Now()
		rc.call.reportProgress()
	}

	// A provisional response with a To tag starts an early dialog (section 12.1).
	b.joinDialog(response)

	forward := b.applyReplyRules(response)
	if forward {
		b.publishAnswerContact(response)
		b.forwardResponse(response)
	}
}

func (b *branch) finished(o outcome) {
	rc := b.context
	success := sip.IsSuccess(o.status)
	b.removeFromJournal()
	b.noteReachability(o)
	b.settleMedia(o)

	switch {
	case rc.state == completed:
		b.dropEarlyDialogs() // first, so that a 2xx makes its dialog anew and keeps it
		if success && b.forwarded.request.Method == sip.INVITE {
			// Every 2xx is forwarded (section 16.7, step 5): the caller must hear of it, to hang it up.
			rc.call.shard.Stray(o.response, b.forwarded.flow)
		}
	case success:
		b.answered(o)
	default:
		b.failed(o)
	}
}

// noteReachability tells the router whether the server responded to a call.
// A cancelled branch counts too, since a caller who hears nothing hangs up before Timer B fires.
func (b *branch) noteReachability(o outcome) {
	router, server := b.context.proxy.router, b.forwarded.flow.Remote

	switch {
	case b.forwarded.request.Method != sip.INVITE:
	case b.forwarded.heard:
		router.NoteResponse(b.target, server)
	default:
		router.NoteSilence(b.target, server, cmp.Or(o.detail, "the call was cancelled first"))
	}
}

// failed offers the failure to the response context, and fails over if it is one of the route.
func (b *branch) failed(o outcome) {
	rc := b.context
	remote := b.forwarded.flow.Remote
	b.forwarded.noteCSeq() // again, since it may have rung for longer than that is remembered
	b.dropEarlyDialogs()

	if o.response != nil {
		removeRecordRoute(o.response, b.token)
		if backOff := retryAfter(o.response); o.status == sip.StatusServiceUnavailable && backOff > 0 {
			rc.proxy.router.BackOff(b.target, remote, backOff)
		}
	}
	b.fork.recordAttempt(remote.String(), o)

	if b.isRedirect(o) {
		followed := b.fork.redirect(o, remote)
		if followed {
			return
		}
	}

	failsOver := b.fork.failsOver(o) // by the status as it came, which the rules may change
	nextTrunk := rc.applyFailureRules(b.rules, &o, remote)
	if nextTrunk {
		b.fork.leaveTrunk()
	}

	if failsOver || nextTrunk {
		rc.considerResponse(o, routeFailure)
	} else {
		rc.considerResponse(o, calleeFailure)
		b.fork.targets, b.fork.endpoints = nil, nil // only a redirect's other contacts are left to try
	}
	b.fork.advance()
}

// retryAfter reads the seconds of a Retry-After, before any comment or parameter (section 20.33).
func retryAfter(response *sip.Message) time.Duration {
	value := response.Header("Retry-After")
	digits := strings.TrimSuffix(value, strings.TrimLeft(value, "0123456789"))
	seconds, _ := strconv.ParseUint(digits, 10, 24)
	return time.Duration(seconds) * time.Second
}

var completedElsewhere = sip.NewHeader("Reason", `SIP;cause=200;text="Call completed elsewhere"`)

// answered forwards the first 2xx, and cancels the other branches (section 16.7, steps 5 and 10).
func (b *branch) answered(o outcome) {
	rc := b.context
	rc.state = completed
	b.fork.target = b.target // the fork may have given up on it and gone on
	b.fork.recordAttempt(b.forwarded.flow.Remote.String(), o)
	rc.cancelBranches(completedElsewhere)

	c := rc.call
	c.context = nil
	c.record.State = Answered
	c.record.Status = o.status
	c.record.Answered = time.Now()
	if c.kind == counted {
		c.release(func(scope limit.Scope) bool { return !slices.Contains(b.scopes, scope) })
		c.occupy(b.scopes)
		c.startMinutes(b.accounts)
		c.limitDuration(b.maxDuration())
		c.reportProgress()
	}

	b.applyReplyRules(o.response)
	d := b.joinDialog(o.response)
	if d != nil {
		b.confirmDialog(d, o.response)
	} else {
		c.end("", "")
	}

	b.publishAnswerContact(o.response)
	b.forwardResponse(o.response)
	rc.accepted = true
	c.continueHangup()
}
