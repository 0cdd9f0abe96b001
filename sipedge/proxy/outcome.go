package proxy

import (
	"slices"
	"strconv"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
)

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

var requestTerminated = outcome{status: sip.StatusRequestTerminated, reason: "Request Terminated", cause: Cancelled}

func unreachable(err error) outcome {
	return outcome{
		status: sip.StatusServiceUnavailable, reason: "Service Unavailable", cause: Unreachable, detail: err.Error(),
	}
}

func timedOut(cause Cause, detail string) outcome {
	return outcome{status: sip.StatusRequestTimeout, reason: "Request Timeout", cause: cause, detail: detail}
}

func internalError(cause Cause, err error) outcome {
	return outcome{
		status: sip.StatusServerInternalError, reason: "Server Internal Error", cause: cause, detail: err.Error(),
	}
}

func (o outcome) isGlobalFailure() bool { return sip.ClassOf(o.status) == sip.GlobalFailure }

// sendTo gives the requester its final response.
func (o outcome) sendTo(server *transaction.Server) {
	if o.response != nil {
		forwardResponse(server, o.response)
		return
	}

	headers := o.headers
	if o.retryAfter > 0 {
		seconds := (o.retryAfter + time.Second - 1) / time.Second
		headers = append(headers, sip.NewHeader("Retry-After", strconv.Itoa(int(seconds))))
	}
	if o.cause == AuthFailed { // the other details name addresses, which are not for a carrier to see
		reason := "SIP;cause=" + strconv.Itoa(o.status) + ";text=" + sip.Quote(o.detail)
		headers = append(headers, sip.NewHeader("Reason", reason))
	}
	server.Reply(o.status, o.reason, headers...)
}

// forwardResponse sends a response on to the requester (RFC 3261 section 16.7,
// steps 3 and 9), with the Via, From, To and CSeq that the requester knows.
func forwardResponse(server *transaction.Server, response *sip.Message) {
	request := server.Request
	response.Pop(sip.Via)
	if response.Index(sip.Via) < 0 { // the next hop kept only the edge's
		vias := slices.DeleteFunc(request.Clone().Headers, func(h sip.Header) bool { return h.Kind != sip.Via })
		response.Headers = append(vias, response.Headers...)
	}
	response.Set(sip.Via, request.Get(sip.Via))

	to := request.Get(sip.To)
	if request.Tag(sip.To) == "" {
		to = sip.WithTag(to, response.Tag(sip.To))
	}
	response.Set(sip.To, to)
	response.Set(sip.From, request.Get(sip.From))
	response.Set(sip.CSeq, request.Get(sip.CSeq))

	if response.Status == sip.StatusServiceUnavailable {
		response.Remove("Retry-After") // the requester would back off from the edge, and so from every other trunk
	}
	server.Respond(response)
}
