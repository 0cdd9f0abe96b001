package testcall

import (
	"context"
	"slices"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
)

// caller is the user agent client of one call (RFC 3261 section 13.2).
type caller struct {
	ua     userAgent
	invite *sip.Message
}

const (
	inviteCSeq = 1
	byeCSeq    = 2
)

func (c *caller) run(ctx context.Context, r Request) (outcome string, completed bool) {
	ringing, stopRinging := context.WithTimeout(ctx, r.RingTime.Std())
	defer stopRinging()

	c.ua.send(c.invite)
	answer, err := c.ua.final(ringing, c.invite)

	// The callee may still answer before the CANCEL reaches it (section 9.1).
	rangOut := err != nil
	if rangOut {
		c.ua.peer.Send(c.sameTransaction(sip.CANCEL))
		answer, err = c.lastResponse(ctx, c.invite)
	}
	if err != nil {
		return "the CANCEL got no answer", false
	}
	if sip.IsSuccess(answer.Status) {
		return c.talk(ctx, answer, r.TalkTime.Std())
	}

	// The ACK of a failure belongs to the INVITE's transaction (section 17.1.1.3).
	ack := c.sameTransaction(sip.ACK)
	ack.Set(sip.To, answer.Get(sip.To))
	c.ua.peer.Send(ack)

	if rangOut {
		return "no answer within " + r.RingTime.String(), false
	}
	return describeFailure(answer), false
}

// describeFailure adds the text of the Reason header (RFC 3326).
func describeFailure(response *sip.Message) string {
	_, params := sip.CutParams(response.Header("Reason"))
	if text := params.Value("text"); text != "" {
		return response.Summary() + ": " + sip.Unquote(text)
	}
	return response.Summary()
}

// talk acknowledges the 2xx and each retransmission of it (section 13.2.2.4), until either side hangs up.
func (c *caller) talk(ctx context.Context, answer *sip.Message, length time.Duration) (outcome string, completed bool) {
	c.ua.send(c.inDialog(answer, sip.ACK, inviteCSeq))

	talking, stopTalking := context.WithTimeout(ctx, length)
	defer stopTalking()
	for talking.Err() == nil {
		m, _ := c.ua.next(talking)
		switch {
		case m == nil:
		case m.Method == sip.BYE:
			return "answered, and the callee hung up", true
		case sip.IsSuccess(m.Status) && m.Get(sip.CSeq) == answer.Get(sip.CSeq):
			c.ua.send(c.inDialog(m, sip.ACK, inviteCSeq))
		}
	}
	return c.hangUp(ctx, answer)
}

func (c *caller) hangUp(ctx context.Context, answer *sip.Message) (outcome string, completed bool) {
	bye := c.inDialog(answer, sip.BYE, byeCSeq)
	c.ua.send(bye)

	response, err := c.lastResponse(ctx, bye)
	switch {
	case err != nil:
		return "answered, but the BYE got no answer", false
	case sip.IsFailure(response.Status):
		return "answered, but the BYE got " + response.Summary(), false
	default:
		return "answered, and hung up", true
	}
}

// lastResponse outlasts ctx, so that no call is left up.
func (c *caller) lastResponse(ctx context.Context, request *sip.Message) (*sip.Message, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), transaction.Timeout+time.Second)
	defer cancel()
	return c.ua.final(ctx, request)
}

// sameTransaction makes a request with the INVITE's branch.
func (c *caller) sameTransaction(method string) *sip.Message {
	m := c.invite.Clone()
	m.RemoveIf(func(h sip.Header) bool { return !h.Kind.Echoed() })
	m.Method = method
	m.Body = ""
	m.SetCSeq(inviteCSeq, method)
	return m
}

// inDialog makes a request in the dialog that answer started (section 12.2.1.1).
func (c *caller) inDialog(answer *sip.Message, method string, number uint32) *sip.Message {
	m := c.sameTransaction(method)
	m.Pop(sip.Via)
	m.SetCSeq(number, method)
	m.Set(sip.To, answer.Get(sip.To))

	if contact := answer.Address(sip.Contact).URI; contact.IsSIP() {
		m.URI = contact.String()
	}
	for _, route := range slices.Backward(answer.Values("Record-Route")) {
		m.Add("Route", route)
	}
	return m
}
