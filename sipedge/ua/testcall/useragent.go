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
		if err != nil || m.Status >= 200 && m.Get(sip.CSeq) == request.Get(sip.CSeq) {
			return m, err
		}
	}
}

func (a *userAgent) next(ctx context.Context) (*sip.Message, error) {
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case text := <-a.peer.Inbox:
		m, err := sip.Parse(text)
		if err != nil || !m.IsRequest() || m.Method == sip.ACK {
			return m, err
		}
		if m.Method == sip.INVITE {
			a.peer.Send(m.Response(488, "Not Acceptable Here", "")) // the call stays as it is
		} else {
			a.peer.Send(m.Response(200, "OK", ""))
		}
		return m, nil
	}
}
