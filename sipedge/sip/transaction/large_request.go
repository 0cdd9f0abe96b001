package transaction

import (
	"strings"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// isTooLargeForUDP reports whether the peer asks for TCP at this size (RFC 3261 section 18.1.1).
func (c *Client) isTooLargeForUDP(size int) bool {
	limit := int(c.flow.Remote.Options.TCPAbove)
	return limit != 0 && size > limit && !isReliable(c.flow) && c.request.Method != sip.CANCEL
}

// moveToTCP takes this transaction alone to the same address and port. Its dialog stays on UDP.
func (c *Client) moveToTCP() {
	server := sip.Endpoint{Transport: sip.TCP, Addr: c.flow.Remote.Addr}
	connection, err := c.loop.layer.Wire.Route(server, c.flow.Local)
	if err != nil {
		return
	}

	c.datagramFlow = new(c.flow)
	c.changeFlow(connection)
}

// returnToUDP follows a connection that failed, as section 18.1.1 asks.
func (c *Client) returnToUDP() {
	c.changeFlow(*c.datagramFlow)
	c.datagramFlow = nil

	c.timers.schedule(c.loop, t1, c)
	c.transmit(c.loop.encode(c.request, c.flow))
}

// changeFlow writes the Via anew, with the branch and all that follows it.
func (c *Client) changeFlow(flow transport.Flow) {
	_, suffix, _ := strings.Cut(c.request.Get(sip.Via), ownBranchParam)
	suffix = strings.TrimLeft(suffix, "0123456789abcdefghijklmnopqrstuvwxyz")

	c.flow = flow
	c.request.Pop(sip.Via)
	c.loop.PushVia(c.request, flow, c.key, suffix)
}
