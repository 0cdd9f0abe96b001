// Package testcall is a user agent inside the daemon. The proxy takes it for a
// PBX, so its requests are routed, limited and authenticated like any other.
package testcall

import (
	"context"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/transport"
)

// Agent sends the requests of one Call-ID. Nothing is lost on its link, so it never retransmits.
type Agent struct {
	Peer *transport.InternalPeer
}

// Send adds a Via to request, and sends it.
func (a *Agent) Send(request *sip.Message) {
	request.Push(sip.Via, "SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK"+sip.NewID())
	a.Peer.Send(request)
}

// Final waits for the final response to request. It answers the requests that come meanwhile.
func (a *Agent) Final(ctx context.Context, request *sip.Message) (*sip.Message, error) {
	for {
		m, err := a.next(ctx)
		if err != nil || m.Status >= 200 && m.Get(sip.CSeq) == request.Get(sip.CSeq) {
			return m, err
		}
	}
}

func (a *Agent) next(ctx context.Context) (*sip.Message, error) {
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case text := <-a.Peer.Inbox:
		m, err := sip.Parse(text)
		if err != nil || !m.IsRequest() || m.Method == sip.ACK {
			return m, err
		}
		if m.Method == sip.INVITE {
			a.Peer.Send(m.Response(488, "Not Acceptable Here", "")) // the call stays as it is
		} else {
			a.Peer.Send(m.Response(200, "OK", ""))
		}
		return m, nil
	}
}
