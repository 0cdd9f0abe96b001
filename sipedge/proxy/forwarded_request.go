package proxy

import (
	"errors"
	"slices"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
)

// cancelGrace is how long a cancelled INVITE may take to end before its caller is told 487 anyway.
const cancelGrace = 4 * time.Second

// requestOwner follows a forwarded request. It is a branch, or a request within a dialog.
type requestOwner interface {
	// renumber gives the CSeq for sending the request again.
	renumber() uint32
	// sent is called each time that it has left.
	sent()
	// provisional is called for each 1xx but 100 Trying.
	provisional(*sip.Message)
	// finished is called once, and once more if a 2xx comes after the edge gave up.
	finished(outcome)
	abortable
}

// forwardedRequest is one request to one next hop, until its outcome. It takes one
// client transaction, and another for each challenge that it answers (RFC 3261 section 22.2).
type forwardedRequest struct {
	shard     *shard
	owner     requestOwner
	request   *sip.Message
	flow      transport.Flow
	viaSuffix string
	// account answers challenges. It is nil toward a PBX, whose challenges go to the carrier.
	account *digest.Credentials
	// failoverTimeout, if set, is how long total silence may last.
	failoverTimeout time.Duration

	state  forwardingState
	heard  bool // the next hop has responded, if only with 100 Trying
	rang   bool // it has responded with another 1xx
	client *transaction.Client
	auth   digest.Exchange
	timer  transaction.Timer
}

// forwardingState is how far a forwarded request has come, and so what its timer means.
type forwardingState uint8

const (
	// trying has had no response since it was last sent. The timer is the failover timeout.
	trying forwardingState = iota
	// proceeding has had a provisional response. An INVITE's timer is Timer C (section 16.6, step 11).
	proceeding
	// cancelling is an INVITE that waits for its 487 (section 9.1). The timer is cancelGrace.
	cancelling
	// terminated has given its owner an outcome. Only a late 2xx still counts.
	terminated
)

func (r *forwardedRequest) send() {
	loop := r.shard.loop
	r.state = trying
	r.noteCSeq()
	r.client = loop.Start(r.request, r.flow, r.viaSuffix, r)
	r.owner.sent()

	if r.failoverTimeout != 0 {
		loop.Set(&r.timer, r.failoverTimeout, r)
	} else {
		loop.Clear(&r.timer)
	}
}

func (r *forwardedRequest) receive(response *sip.Message) {
	r.heard = true
	trunkHeader := r.shard.proxy.settings.Load().TrunkHeader
	response.RemoveIf(func(h sip.Header) bool { return isForEdge(h, trunkHeader, false) })

	switch {
	case r.state == terminated && !sip.IsSuccess(response.Status):
	case !sip.IsFinal(response.Status):
		r.provisional(response)
	case r.asksForCredentials(response):
		r.answerChallenge(response)
	default:
		r.finish(outcome{
			response: response,
			status:   response.Status,
			reason:   response.Reason,
			cause:    Rejected,
			detail:   response.Summary(),
		})
	}
}

func (r *forwardedRequest) provisional(response *sip.Message) {
	isProgress := response.Status != sip.StatusTrying

	if r.state != cancelling {
		switch {
		case r.request.Method != sip.INVITE:
			r.shard.loop.Clear(&r.timer)
		case r.state == trying || isProgress: // Timer C (section 16.7, step 2)
			r.shard.loop.Set(&r.timer, r.shard.proxy.settings.Load().RingTimeout.Std(), r)
		}
		r.state = proceeding
	}

	if isProgress {
		r.rang = true
		r.owner.provisional(response)
	}
}

// asksForCredentials takes a 403 to a call that has rung to be about the callee, whatever algorithms are untried.
func (r *forwardedRequest) asksForCredentials(response *sip.Message) bool {
	return r.account != nil && (response.IsChallenge() || (!r.rang && r.auth.Asks(response, *r.account)))
}

func (r *forwardedRequest) answerChallenge(response *sip.Message) {
	if r.state == cancelling {
		r.finish(requestTerminated)
		return
	}

	// The finished transaction has no more use for the request, so it is edited in place.
	if err := r.auth.Answer(r.request, response, *r.account, &r.shard.proxy.nonces); err != nil {
		r.finish(outcome{
			status: sip.StatusServiceUnavailable,
			reason: "Trunk Authentication Failed",
			cause:  AuthFailed,
			detail: err.Error(),
		})
		return
	}

	r.request.Pop(sip.Via)
	r.request.SetCSeq(r.owner.renumber(), r.request.Method)
	r.send()
}

func (r *forwardedRequest) fail(err error) {
	switch {
	case r.state == terminated:
	case r.state == cancelling:
		r.finish(requestTerminated)
	case errors.Is(err, transaction.ErrTimeout):
		r.finish(timedOut(NoResponse, "no response from "+r.flow.Remote.String()))
	default:
		r.finish(unreachable(err))
	}
}

// giveUp lets the transaction live on, so that a next hop which wakes up late is cancelled.
func (r *forwardedRequest) giveUp() {
	r.client.Cancel()

	if r.state == proceeding {
		r.finish(timedOut(NoAnswer, ""))
	} else {
		r.fail(transaction.ErrTimeout)
	}
}

func (r *forwardedRequest) cancel(headers ...sip.Header) {
	if r.state == cancelling || r.state == terminated || r.request.Method != sip.INVITE {
		return
	}

	r.state = cancelling
	r.client.Cancel(headers...)
	r.shard.loop.Set(&r.timer, cancelGrace, r)
}

func (r *forwardedRequest) finish(o outcome) {
	r.state = terminated
	r.shard.loop.Clear(&r.timer)
	r.owner.finished(o)
}

// credentials copies those that the request was last sent with.
func (r *forwardedRequest) credentials() (headers []sip.Header) {
	if r.account == nil {
		return nil
	}

	for _, h := range r.request.Headers {
		if digest.IsCredential(h) {
			headers = append(headers, h)
		}
	}
	return headers
}

// extensionHeaders copies what a CANCEL passes on, such as its Reason (RFC 3326).
func extensionHeaders(cancel *sip.Message) []sip.Header {
	return slices.DeleteFunc(cancel.Clone().Headers, func(h sip.Header) bool { return h.Kind != sip.Other })
}
