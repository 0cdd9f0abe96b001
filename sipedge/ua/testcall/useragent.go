package testcall

import (
	"context"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// userAgent sends the requests of one Call-ID. Nothing is lost on its link, so it never retransmits.
type userAgent struct {
	peer *transport.InternalPeer
}

// send adds a Via to request, and sends it.
func (a *userAgent) send(request *sip.Message) {
	request.Push(sip.Via, "SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK"+sip.NewID())
	a.peer.Send(request)
}

// final waits for the final response to request. It answers the requests that come meanwhile.
func (a *userAgent) final(ctx context.Context, request *sip.Message) (*sip.Message, error) {
	for {
		m, err := a.next(ctx)
		if err != nil {
			return m, err
		}
		if sip.IsFinal(m.Status) && m.Get(sip.CSeq) == request.Get(sip.CSeq) {
			return m, nil
		}
	}
}

// next waits for a message, and answers it if it is a request.
func (a *userAgent) next(ctx context.Context) (*sip.Message, error) {
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case text := <-a.peer.Inbox:
		m, err := sip.Parse(text)
		if err == nil && m.IsRequest() {
			a.answer(m)
		}
		return m, err
	}
}

func (a *userAgent) answer(request *sip.Message) {
	switch request.Method {
	case sip.ACK:
	case sip.INVITE:
		// A refused re-INVITE leaves the call as it is (RFC 3261 section 14.1).
		a.peer.Send(request.Response(sip.StatusNotAcceptableHere, "Not Acceptable Here", ""))
	default:
		a.peer.Send(request.Response(sip.StatusOK, "OK", ""))
	}
}
