package proxy

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
)

// branch is the request as sent to one address, with credentials, From and CSeq of its own.
type branch struct {
	forwardedRequest
	fork   *serialFork
	target routing.Target
	scopes []limit.Scope
	cseq   renumbering
	dialog dialog // what each response with a tag forks from
	token  string // in the Record-Route; empty when the request makes no dialog
	early  []*dialog
	ruled  *rules.Attempt // nil without rules
}

func (l *serialFork) startBranch(to sip.Endpoint) {
	s := l.context
	var socket netip.AddrPort
	if s.source.PBX != nil {
		socket = l.target.Trunk.Socket
	}
	flow, err := s.Layer.Wire.Route(to, socket)
	if err != nil {
		l.skip(unreachable(err))
		return
	}
	a := &branch{fork: l, target: l.target, scopes: l.scopes, ruled: l.ruled}
	a.forwardedRequest = forwardedRequest{shard: s.shard, owner: a, request: l.nextRequest(), flow: flow, viaSuffix: s.loopMark, failoverTimeout: l.failoverTimeout()}
	a.address()
	if method := a.request.Method; method == sip.INVITE || method == sip.SUBSCRIBE || method == sip.REFER {
		a.recordRoute()
	}
	s.branches = append(s.branches, a)
	a.send()
}

// address notes the target in the call, and gives the request its account and CSeq.
func (a *branch) address() {
	s := a.fork.context
	number, method := a.request.CSeq()
	a.cseq = renumbering{number, number}
	if s.source.PBX == nil {
		s.call.PBX = a.target.PBX.Name
		if number := a.target.URI.Number(); number != s.call.To {
			s.call.To = strings.Clone(number)
		}
		return
	}
	t := a.target.Trunk
	a.account, s.call.Trunk = new(t.Credentials()), t.Name
	if method == sip.REGISTER {
		// Its CSeq must rise from one request to the next, so each gets room for its challenges.
		a.cseq.carrier *= digest.MaxAnswers + 1
	}
	if a.cseq.carrier %= cseqCeiling; a.cseq.carrier != number {
		a.request.SetCSeq(a.cseq.carrier, method)
	}
}

// recordRoute seals the dialog that the request may make.
func (a *branch) recordRoute() {
	s, d := a.fork.context, &a.dialog
	c, original := s.call, s.server.Request
	d.Dialog = token.Dialog{
		Call: c.id, Started: c.Started.UnixMilli(), Outbound: s.source.PBX != nil, IsCall: c.counted,
		Trunk: c.Trunk, PBX: c.PBX, Gateway: gatewayID(a.target.Gateway), BaseCSeq: a.cseq.carrier,
	}
	if a.ruled != nil {
		d.Codecs = string(a.ruled.Codecs)
	}
	d.call, d.callerTag, d.trunk = c, strings.Clone(original.Tag(sip.From)), a.target.Trunk
	if d.Hops[token.Callee] = a.flow; d.Outbound {
		d.Hops[token.Caller] = hopBack(s.server.Incoming, nil)
	} else {
		d.trunk, d.BaseCSeq, d.sequence.state = s.source.Trunk, cseqCeiling, noneSent
		d.Hops[token.Caller] = hopBack(s.server.Incoming, d.trunk)
		d.follow(original, original.Index(sip.RecordRoute))
	}
	if a.request.Get(sip.From) != original.Get(sip.From) || a.request.Get(sip.To) != original.Get(sip.To) {
		d.identities = [...]token.Identities{identitiesOf(original, token.Caller), identitiesOf(a.request, token.Caller)}
	}
	value := d.recordRoute(token.Callee, renumbering{pbx: a.cseq.pbx})
	a.token = value[strings.LastIndexByte(value, '=')+1 : len(value)-1]
	a.request.Push(sip.RecordRoute, value)
}

func (a *branch) renumber() uint32 {
	a.cseq.carrier++
	for _, d := range a.early { // a PRACK may have used numbers before the challenge came
		a.cseq.carrier = max(a.cseq.carrier, d.sequence.last.carrier+1)
	}
	a.dropEarly()
	return a.cseq.carrier
}

func (a *branch) dropEarly() {
	c := a.fork.context.call
	c.dialogs = slices.DeleteFunc(c.dialogs, func(d *dialog) bool { return !d.confirmed && slices.Contains(a.early, d) })
	a.early = nil
}

// join makes or finds the dialog of a response, and gives the response the caller's Record-Route.
func (a *branch) join(response *sip.Message) *dialog {
	tag, c := response.Tag(sip.To), a.fork.context.call
	if a.token == "" || tag == "" && response.Status < 200 {
		withdraw(response, a.token)
		return nil
	}
	d := c.dialog(tag)
	if d != nil && d.sequence.state != forgotten && !slices.Contains(a.early, d) {
		// Two gateways chose the same tag. The one that spoke last has it.
		c.dialogs, d = slices.DeleteFunc(c.dialogs, func(other *dialog) bool { return other == d }), nil
	}
	if d == nil {
		d = a.dialog.fork(tag)
		if d.confirmed = response.Status >= 200; d.Outbound {
			d.sequence.last, d.sequence.state = a.cseq, known
			d.note(a.request.Method, a.cseq)
		}
		if d.keep(); c.dialog(tag) == d {
			a.early = append(a.early, d)
		}
	}
	// Each response starts from the same hops, so that a repeated one is sealed alike.
	d.Dialog = a.dialog.Dialog
	d.establish(response, a.token, a.cseq)
	return d
}

func (a *branch) progress(response *sip.Message) {
	if s := a.fork.context; !s.done {
		if s.call.State != Ringing {
			s.call.State, s.call.Ringing = Ringing, time.Now()
		}
		if a.join(response); a.ruleReply(response) {
			forwardResponse(s.server, response)
		}
	}
}

func (a *branch) finished(o outcome) {
	s, l := a.fork.context, a.fork
	switch {
	case o.status < 300 && !s.done:
		a.answered(o)
		return
	case o.status < 300 && a.request.Method == sip.INVITE:
		s.Stray(o.response, a.flow) // the caller must hear of it, to hang it up
	}
	if a.dropEarly(); s.done {
		return
	}
	if o.response != nil {
		withdraw(o.response, a.token)
		if rest := retryAfter(o.response); o.status == 503 && rest > 0 {
			s.Router.BackOff(a.target, a.flow.Remote, rest)
		}
	}
	l.note(a.flow.Remote.String(), o)
	failsOver := l.failsOver(o)
	if s.ruleFailure(a.ruled, &o, a.flow.Remote) {
		failsOver = true
		l.leaveTrunk()
	}
	if s.considerResponse(o, !failsOver); failsOver {
		l.advance()
	} else {
		l.end()
	}
}

func retryAfter(response *sip.Message) time.Duration {
	value := response.Header("Retry-After")
	seconds, _ := strconv.ParseUint(value[:len(value)-len(strings.TrimLeft(value, "0123456789"))], 10, 24)
	return time.Duration(seconds) * time.Second
}

func (a *branch) answered(o outcome) {
	s := a.fork.context
	c := s.call
	s.done = true
	a.fork.target = a.target // the lane may have given up on it and gone on
	a.fork.note(a.flow.Remote.String(), o)
	s.cancelBranches(sip.NewHeader("Reason", `SIP;cause=200;text="Call completed elsewhere"`))
	c.State, c.Status, c.Answered = Answered, o.status, time.Now()
	if c.counted {
		c.release(func(scope limit.Scope) bool { return !slices.Contains(a.scopes, scope) })
		c.occupy(a.scopes)
	}
	a.ruleReply(o.response)
	if d := a.join(o.response); d != nil {
		d.confirmed, d.credentials = true, a.credentials()
		a.dropEarly()
		c.idle, c.acked = sessionInterval(o.response), !c.counted
		c.touch()
		d.store()
	} else {
		c.end("", "")
	}
	forwardResponse(s.server, o.response)
}
