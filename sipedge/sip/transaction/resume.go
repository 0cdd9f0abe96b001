package transaction

import (
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// ResumeServer takes up the transaction of an INVITE that an earlier process received on flow. It sends nothing.
func (l *Loop) ResumeServer(invite *sip.Message, flow transport.Flow) *Server {
	s := l.incoming(invite, flow).ServeQuietly()
	s.state = serverProceeding
	return s
}

// ResumeClient takes up the transaction of an INVITE that an earlier process sent with this Via. It sends nothing.
func (l *Loop) ResumeClient(invite *sip.Message, flow transport.Flow, owner Owner) *Client {
	key := clientKey(invite.TopVia().Branch(), sip.INVITE)
	c := &Client{loop: l, owner: owner, key: key, request: invite, flow: flow, state: clientProceeding}
	l.clients[key] = c
	return c
}
