package proxy

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
)

// cancelGrace is how long a cancelled INVITE may take to end before its caller is told 487 anyway.
const cancelGrace = 4 * time.Second

// outcome is a final response, or the edge's own in place of one.
type outcome struct {
	response   *sip.Message // nil when the edge answers
	status     int
	reason     string
	cause      Cause
	detail     string
	retryAfter time.Duration
	headers    []sip.Header // that rules add to the edge's own
}

var terminated = outcome{status: 487, reason: "Request Terminated", cause: Cancelled}

func unreachable(err error) outcome {
	return outcome{status: 503, reason: "Service Unavailable", cause: Unreachable, detail: err.Error()}
}

// requestOwner follows an exchange.
type requestOwner interface {
	// renumber gives the CSeq for sending the request again.
	renumber() uint32
	progress(*sip.Message)
	// finished is called once, and once more if a 2xx comes after the edge gave up.
	finished(outcome)
}

// forwardedRequest is one request to one hop, through any challenges, until its outcome.
type forwardedRequest struct {
	shard     *shard
	owner     requestOwner
	request   *sip.Message
	flow      transport.Flow
	viaSuffix string
	// account answers challenges. It is nil toward a PBX, whose challenges go to the carrier.
	account *digest.Credentials
	// patience, if set, is how long total silence may last.
	failoverTimeout time.Duration

	client    *transaction.Client
	auth      digest.Exchange
	timer     transaction.Timer
	heard     bool
	cancelled bool
	over      bool
}

func (e *forwardedRequest) send() {
	e.heard = false
	e.client = e.shard.loop.Start(e.request, e.flow, e.viaSuffix, e)
	if e.failoverTimeout != 0 {
		e.shard.loop.Set(&e.timer, e.failoverTimeout, e)
	} else {
		e.shard.loop.Clear(&e.timer)
	}
}

// Response takes what the hop answered.
func (e *forwardedRequest) Response(response *sip.Message) {
	if header := e.shard.settings.Load().TrunkHeader; header != "" {
		response.Remove(header)
	}
	switch status := response.Status; {
	case e.over && status/100 != 2:
	case status < 200:
		e.provisional(response)
	case e.account != nil && response.IsChallenge():
		e.challenged(response)
	default:
		e.finish(outcome{response: response, status: status, reason: response.Reason, cause: Rejected, detail: response.Summary()})
	}
}

func (e *forwardedRequest) provisional(response *sip.Message) {
	switch {
	case e.cancelled:
	case e.request.Method != sip.INVITE:
		e.shard.loop.Clear(&e.timer)
	case !e.heard || response.Status > 100:
		e.shard.loop.Set(&e.timer, e.shard.settings.Load().RingTimeout.Std(), e) // Timer C
	}
	if e.heard = true; response.Status > 100 {
		e.owner.progress(response)
	}
}

func (e *forwardedRequest) challenged(response *sip.Message) {
	if e.cancelled {
		e.finish(terminated)
		return
	}
	// The finished transaction has no more use for the request, so it is edited in place.
	if err := e.auth.Answer(e.request, response, *e.account, &e.shard.nonces); err != nil {
		e.finish(outcome{status: 503, reason: "Trunk Authentication Failed", cause: AuthFailed, detail: err.Error()})
		return
	}
	e.request.Pop(sip.Via)
	e.request.SetCSeq(e.owner.renumber(), e.request.Method)
	e.send()
}

// Failed takes a timeout or a transport error.
func (e *forwardedRequest) Failed(err error) {
	switch {
	case e.over:
	case e.cancelled:
		e.finish(terminated)
	case errors.Is(err, transaction.ErrTimeout):
		e.finish(outcome{status: 408, reason: "Request Timeout", cause: NoResponse, detail: "no response from " + e.flow.Remote.String()})
	default:
		e.finish(unreachable(err))
	}
}

// Expire gives up. The transaction lives on, so that a hop which wakes up late is cancelled.
func (e *forwardedRequest) Expire() {
	e.client.Cancel()
	if e.heard && !e.cancelled {
		e.finish(outcome{status: 408, reason: "Request Timeout", cause: NoAnswer})
	} else {
		e.Failed(transaction.ErrTimeout)
	}
}

func (e *forwardedRequest) cancel(headers ...sip.Header) {
	if e.over || e.cancelled || e.request.Method != sip.INVITE {
		return
	}
	e.cancelled = true
	e.client.Cancel(headers...)
	e.shard.loop.Set(&e.timer, cancelGrace, e)
}

func (e *forwardedRequest) finish(o outcome) {
	e.over = true
	e.shard.loop.Clear(&e.timer)
	e.owner.finished(o)
}

// credentials copies those that the request was last sent with.
func (e *forwardedRequest) credentials() (headers []sip.Header) {
	for _, h := range e.request.Headers {
		if e.account != nil && digest.IsCredential(h) {
			headers = append(headers, h)
		}
	}
	return headers
}

// reasons is what a CANCEL passes on.
func reasons(cancel *sip.Message) []sip.Header {
	return slices.DeleteFunc(cancel.Clone().Headers, func(h sip.Header) bool { return h.Kind != sip.Other })
}

// forwardResponse sends a response on to the requester, with the Via, From, To and CSeq that it knows.
func forwardResponse(server *transaction.Server, response *sip.Message) {
	request := server.Request
	if response.Pop(sip.Via); response.Index(sip.Via) < 0 {
		vias := slices.DeleteFunc(request.Clone().Headers, func(h sip.Header) bool { return h.Kind != sip.Via })
		response.Headers = append(vias, response.Headers...)
	}
	to := request.Get(sip.To)
	if request.Tag(sip.To) == "" {
		to = sip.WithTag(to, response.Tag(sip.To))
	}
	response.Set(sip.To, to)
	response.Set(sip.From, request.Get(sip.From))
	response.Set(sip.CSeq, request.Get(sip.CSeq))
	if response.Status == 503 {
		response.Remove("Retry-After") // it would rest the edge, and with it every other trunk
	}
	server.Respond(response)
}

func (o outcome) deliver(server *transaction.Server) {
	if o.response != nil {
		forwardResponse(server, o.response)
		return
	}
	headers := o.headers
	if o.retryAfter > 0 {
		headers = append(headers, sip.NewHeader("Retry-After", strconv.Itoa(int((o.retryAfter+time.Second-1)/time.Second))))
	}
	if o.cause == AuthFailed { // the other details name addresses, which are not for a carrier to see
		headers = append(headers, sip.NewHeader("Reason", "SIP;cause="+strconv.Itoa(o.status)+";text="+sip.Quote(o.detail)))
	}
	server.Reply(o.status, o.reason, headers...)
}
