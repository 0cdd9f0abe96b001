package transport

import (
	"errors"
	"net/netip"
	"sync"

	"pbxmate/sipedge/sip"
)

var internalAddress = netip.MustParseAddrPort("127.0.0.1:5060")

// internalPeers is the user agents in this process, by a port of their own.
type internalPeers struct {
	mu       sync.Mutex
	inboxes  map[uint16]chan string
	lastPort uint16
}

// InternalPeer is a user agent in this process. The edge takes it for a PBX.
type InternalPeer struct {
	Inbox   <-chan string
	flow    Flow
	network *Network
}

// Attach adds a peer. Close it when it is done.
func (n *Network) Attach() *InternalPeer {
	p := &n.internal
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.inboxes == nil {
		p.inboxes = map[uint16]chan string{}
	}

	p.lastPort++
	for p.lastPort == 0 || p.inboxes[p.lastPort] != nil {
		p.lastPort++
	}

	inbox := make(chan string, 64)
	p.inboxes[p.lastPort] = inbox
	remote := sip.Endpoint{Transport: sip.Internal, Addr: netip.AddrPortFrom(internalAddress.Addr(), p.lastPort)}
	return &InternalPeer{Inbox: inbox, flow: Flow{Local: internalAddress, Remote: remote}, network: n}
}

// Send hands a message to the edge.
func (p *InternalPeer) Send(m *sip.Message) {
	p.network.deliver(Packet{Text: m.String(), Flow: p.flow})
}

// Close detaches the peer.
func (p *InternalPeer) Close() {
	p.network.internal.mu.Lock()
	defer p.network.internal.mu.Unlock()
	delete(p.network.internal.inboxes, p.flow.Remote.Addr.Port())
}

func (p *internalPeers) send(flow Flow, data []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case p.inboxes[flow.Remote.Addr.Port()] <- string(data):
		return nil
	default:
		return errors.New("the internal caller has gone")
	}
}
