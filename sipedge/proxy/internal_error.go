package proxy

import (
	"context"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
)

// abortable is a request that is owed a final response.
type abortable interface {
	// abort gives it one after a panic. It relies on as little of the request's state as it can.
	abort()
}

// contain runs the proxy's work on a request, which a panic must not leave waiting.
func (p *Proxy) contain(request abortable, work func()) {
	if err := fault.Edge.Contain(p.log, work); err != nil {
		p.layer.Dropped.Add("internal_error")
		request.abort()
	}
}

var aborted = internalError(InternalError, fault.ErrPanic)

// statelessRequest is one that has no transaction yet.
type statelessRequest struct{ *transaction.Incoming }

func (r statelessRequest) abort() { r.ReplyStateless(aborted.status, aborted.reason) }

// await is Proxy.await for a step of this request.
func (rc *responseContext) await(work func(context.Context), then func(panicked error)) {
	rc.proxy.await(rc.loop, work, func(panicked error) {
		rc.proxy.contain(rc, func() { then(panicked) })
	})
}

func (rc *responseContext) abort() {
	aborted.sendTo(rc.server)
	rc.state = completed
	rc.cancelBranches()

	if !rc.accepted {
		rc.call.record.Status = aborted.status
		rc.call.end(aborted.cause, aborted.detail)
	}
}

func (b *branch) abort() { b.context.abort() }

// abort leaves the call up: a 500 ends no dialog (RFC 5057 section 5.1).
func (r *inDialogRequest) abort() {
	aborted.sendTo(r.server)
	if r.forwarded.client != nil {
		r.forwarded.cancel()
	}
}

// Response takes what the next hop answered.
func (r *forwardedRequest) Response(response *sip.Message) {
	r.shard.proxy.contain(r.owner, func() { r.receive(response) })
}

// Failed takes a timeout (RFC 3261 section 16.8) or a transport error (section 16.9).
func (r *forwardedRequest) Failed(err error) { r.shard.proxy.contain(r.owner, func() { r.fail(err) }) }

// Expire gives up on the next hop.
func (r *forwardedRequest) Expire() { r.shard.proxy.contain(r.owner, r.giveUp) }
