// Package testcall is a user agent inside the daemon. The proxy takes it for a
// PBX, so its requests are routed, limited and authenticated like any other.
package testcall

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"

	"pbxmate/internal/conf"
	"pbxmate/internal/terminal"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/sip"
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
	r.Ladder.WriteText(w)
	if r.Completed {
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
	c := caller{ua: userAgent{peer: peer}, invite: invite}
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
