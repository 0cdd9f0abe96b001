package testcall

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/terminal"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trace"
)

// Request is a test call to place.
type Request struct {
	Number   string        `json:"number"`
	Trunk    string        `json:"trunk,omitempty"` // default: as the routes say
	From     string        `json:"from,omitempty"`
	RingTime conf.Duration `json:"ring_time,omitempty"` // default 30s
	TalkTime conf.Duration `json:"talk_time,omitempty"`
}

// Result is how a test call went.
type Result struct {
	CallID    string       `json:"call_id"`
	Completed bool         `json:"completed"` // answered, and hung up in good order
	Outcome   string       `json:"outcome"`
	Ladder    trace.Ladder `json:"ladder"`
}

// WriteText prints the ladder, and the outcome of a call that completed.
func (r Result) WriteText(w io.Writer) {
	if r.Ladder.WriteText(w); r.Completed {
		fmt.Fprintf(w, "\nThe call completed: %s.\n", r.Outcome)
	}
}

// Err is the outcome of a call that did not complete.
func (r Result) Err() error {
	if r.Completed {
		return nil
	}
	return errors.New("the call failed: " + terminal.Printable(r.Outcome))
}

// Place makes a call that carries no audio, and hangs up even when ctx ends. host is the edge's address.
func Place(ctx context.Context, peer *transport.InternalPeer, host netip.Addr, r Request) Result {
	invite := newInvite(host, r)
	c := caller{userAgent: userAgent{peer: peer}, invite: invite}
	outcome, completed := c.run(ctx, r)
	return Result{CallID: invite.Get(sip.CallID), Completed: completed, Outcome: outcome}
}

func newInvite(host netip.Addr, r Request) *sip.Message {
	at := func(user string) sip.Address {
		return sip.Address{URI: sip.URI{Scheme: "sip", User: sip.EscapeUser(user), Host: host.String()}}
	}
	invite := sip.NewRequest(sip.INVITE, at(r.Number).URI, at(r.From), at(r.Number))
	invite.Set(sip.Contact, at(r.From).String())
	if r.Trunk != "" {
		invite.Add(proxy.InternalTrunkHeader, r.Trunk)
	}
	address := "IN IP4 " + host.String()
	if host.Is6() {
		address = "IN IP6 " + host.String()
	}
	invite.Add("Content-Type", "application/sdp")
	invite.Body = "v=0\r\no=pbxmate 1 1 " + address + "\r\ns=test call\r\nc=" + address + "\r\nt=0 0\r\n" +
		"m=audio 9 RTP/AVP 0 8\r\na=rtpmap:0 PCMU/8000\r\na=rtpmap:8 PCMA/8000\r\n" // 9 is the discard port
	return invite
}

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
