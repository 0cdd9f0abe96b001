package transaction

import (
	"errors"
	"strings"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// refusalsInDialog is how many ICMP errors end a request within a dialog.
// It has no other server to go to, so it gives a peer that restarts a second and a half.
const refusalsInDialog = 3

// transportFailed takes a transport error (RFC 3261 section 17.1.4). The request goes
// once more, with the same branch, if there is another way and somebody still wants it.
func (c *Client) transportFailed(err error) {
	switch {
	case c.cancelState != notCancelled:
		c.fail(err)
	case c.datagramFlow != nil && c.state != clientProceeding:
		c.returnToUDP()
	case errors.Is(err, transport.ErrConnectionLost) && !c.resent:
		c.resent = true
		c.transmit(c.loop.encode(c.request, c.flow))
	default:
		c.fail(err)
	}
}

// failureReport is for any goroutine to call. It holds the key and not the
// Client, so that a connection keeps no request in memory once that is answered.
func (l *Loop) failureReport(key uint64) func(error) {
	return func(err error) {
		l.Post(func() {
			if c := l.clients[key]; c != nil {
				c.transportFailed(err)
			}
		})
	}
}

// refused takes an ICMP error (section 18.4). Anyone can forge one, so it counts only if it quotes the
// branch, which cannot be guessed. The quote may end before the Call-ID, so every loop is asked.
func (l *Layer) refused(packet transport.Packet) {
	key, found := quotedClientKey(packet.Text)
	if !found {
		return
	}

	for _, loop := range l.loops {
		loop.post(event{fromNetwork: true, task: func() {
			if c := loop.clients[key]; c != nil {
				c.refused(packet.Flow.Remote, packet.Refused)
			}
		}}, false)
	}
}

// quotedClientKey finds the transaction of a request from as much of its start as there is.
func quotedClientKey(quote string) (key uint64, found bool) {
	method, _, _ := strings.Cut(quote, " ")
	_, branch, found := strings.Cut(quote, ownBranchParam)
	end := strings.IndexAny(branch, ".;\r")
	if !found || end < 0 || !sip.IsToken(method) || method == sip.ACK {
		return 0, false
	}
	return clientKey(branch[:end], method), true
}

func (c *Client) refused(by sip.Endpoint, err error) {
	if isReliable(c.flow) || by.Addr != c.flow.Remote.Addr || c.state == clientProceeding {
		return
	}

	c.refusals++
	if c.request.Tag(sip.To) == "" || c.refusals >= refusalsInDialog {
		c.fail(err)
	}
}
