package testcall

import (
	"context"
	"slices"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
)

type caller struct {
	userAgent
	invite *sip.Message
}

func (c *caller) run(ctx context.Context, r Request) (outcome string, completed bool) {
	ringing, stopRinging := context.WithTimeout(ctx, r.RingTime.Std())
	defer stopRinging()
	c.send(c.invite)
	answer, err := c.final(ringing, c.invite)
	rangOut := err != nil
	if rangOut {
		c.peer.Send(c.sameTransaction(sip.CANCEL))
		answer, err = c.lastResponse(ctx, c.invite)
	}
	switch {
	case err != nil:
		return "the CANCEL got no answer", false
	case answer.Status < 300:
		return c.talk(ctx, answer, r.TalkTime.Std())
	}
	ack := c.sameTransaction(sip.ACK)
	ack.Set(sip.To, answer.Get(sip.To))
	c.peer.Send(ack)
	if rangOut {
		return "no answer within " + r.RingTime.String(), false
	}
	if _, params := sip.CutParams(answer.Header("Reason")); params.Value("text") != "" {
		return answer.Summary() + ": " + sip.Unquote(params.Value("text")), false
	}
	return answer.Summary(), false
}

func (c *caller) talk(ctx context.Context, answer *sip.Message, length time.Duration) (outcome string, completed bool) {
	c.send(c.inDialog(answer, sip.ACK, 1))
	talking, stopTalking := context.WithTimeout(ctx, length)
	defer stopTalking()
	for talking.Err() == nil {
		switch m, _ := c.next(talking); {
		case m == nil:
		case m.Method == sip.BYE:
			return "answered, and the callee hung up", true
		case m.Status/100 == 2 && m.Get(sip.CSeq) == answer.Get(sip.CSeq):
			c.send(c.inDialog(m, sip.ACK, 1))
		}
	}
	bye := c.inDialog(answer, sip.BYE, 2)
	c.send(bye)
	switch response, err := c.lastResponse(ctx, bye); {
	case err != nil:
		return "answered, but the BYE got no answer", false
	case response.Status >= 300:
		return "answered, but the BYE got " + response.Summary(), false
	default:
		return "answered, and hung up", true
	}
}

// lastResponse outlasts ctx, so that no call is left up.
func (c *caller) lastResponse(ctx context.Context, request *sip.Message) (*sip.Message, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), transaction.Timeout+time.Second)
	defer cancel()
	return c.final(ctx, request)
}

func (c *caller) sameTransaction(method string) *sip.Message {
	m := c.invite.Clone()
	m.RemoveIf(func(h sip.Header) bool { return !h.Kind.Echoed() })
	m.Method, m.Body = method, ""
	m.SetCSeq(1, method)
	return m
}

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
