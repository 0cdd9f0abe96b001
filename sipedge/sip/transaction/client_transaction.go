package transaction

import (
	"errors"
	"math/rand/v2"
	"strings"
	"time"
	"unique"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

// ErrTimeout ends a request that got no final response.
var ErrTimeout = errors.New("no response")

// Owner follows a client transaction: it is the RFC's transaction user.
// After a final response or an error it hears no more.
type Owner interface {
	Response(*sip.Message)
	Failed(error)
}

// clientState is a state of RFC 3261 section 17.1.1 (INVITE) or 17.1.2 (other methods),
// with Accepted from RFC 6026 section 7.2.
//
//	Calling or Trying --1xx--> Proceeding
//	any of these three --2xx to an INVITE--> Accepted
//	                   --other final response--> Completed
//	                   --Timer B or F, or a transport error--> Terminated
//
// From Accepted or Completed on, the loop holds a completedTransaction at most, and not the Client.
type clientState uint8

const (
	clientCalling    clientState = iota // an INVITE has no response: Timers A and B run
	clientTrying                        // another request has no response: Timers E and F run
	clientProceeding                    // Timers A and B have stopped; E and F go on
	clientAccepted                      // further 2xx go to Handler.Stray
	clientCompleted                     // a repeated failure of an INVITE gets its ACK again
	clientTerminated
)

// cancelState follows the CANCEL of an INVITE (RFC 3261 section 9.1).
type cancelState uint8

const (
	notCancelled cancelState = iota
	cancelHeld               // it may not be sent before a provisional response
	cancelSent
)

// Client is the transaction of a request that the edge sent.
type Client struct {
	loop    *Loop
	owner   Owner // nil for a CANCEL
	key     uint64
	request *sip.Message
	flow    transport.Flow

	state       clientState
	cancelState cancelState
	heldCancel  *sip.Message
	timers      retransmission

	datagramFlow *transport.Flow // to return to, while a large request tries TCP
	resent       bool            // on a new connection
	refusals     uint8           // by ICMP
}

// Start adds a Via to request, which it keeps, and sends it. The owner is never called before Start returns.
func (l *Loop) Start(request *sip.Message, flow transport.Flow, viaSuffix string, owner Owner) *Client {
	key := rand.Uint64()
	l.PushVia(request, flow, key, viaSuffix)
	return l.startClient(key, request, flow, owner)
}

func (l *Loop) startClient(key uint64, request *sip.Message, flow transport.Flow, owner Owner) *Client {
	c := &Client{loop: l, owner: owner, key: key, request: request, flow: flow}
	l.clients[key] = c

	text := l.encode(request, flow)
	if c.isTooLargeForUDP(len(text)) {
		c.moveToTCP()
		text = l.encode(request, c.flow)
	}

	if c.isInvite() {
		c.state = clientCalling
		c.timers.start(l, firstInterval(c.flow, timerA), timerB, c)
	} else {
		c.state = clientTrying
		c.timers.start(l, firstInterval(c.flow, timerE), timerF, c)
	}

	c.transmit(text)
	return c
}

// transmit sends the request. A failure is reported later, so that the owner is never called from here.
func (c *Client) transmit(text string) {
	// Only a connection can fail after the write, so a datagram is spared this allocation.
	var failed func(error)
	if isReliable(c.flow) {
		failed = c.loop.failureReport(c.key)
	}

	if err := c.loop.write(c.request.Get(sip.CallID), text, c.flow, failed); err != nil {
		c.loop.failureReport(c.key)(err)
	}
}

func (c *Client) isInvite() bool { return c.request.Method == sip.INVITE }

func (c *Client) awaitsFinalResponse() bool { return c.state <= clientProceeding }

func (c *Client) receive(response *sip.Message) {
	switch {
	case !sip.IsFinal(response.Status):
		c.proceed()
	case !c.isInvite():
		c.finish(clientCompleted)
	case sip.IsSuccess(response.Status):
		c.finish(clientAccepted)
	default:
		c.finish(clientCompleted)
		c.acknowledge(response)
	}

	if c.owner != nil {
		c.owner.Response(response)
	}
}

func (c *Client) proceed() {
	if c.state == clientCalling {
		c.timers.stop(c.loop)
	}
	c.state = clientProceeding

	if c.cancelState == cancelHeld {
		c.sendCancel()
	}
}

// acknowledge sends the ACK of a failure (RFC 3261 section 17.1.1.3), and keeps it for Timer D.
func (c *Client) acknowledge(failure *sip.Message) {
	ack := c.hopByHopRequest(sip.ACK)
	ack.Set(sip.To, failure.Get(sip.To))
	text := strings.Clone(c.loop.encode(ack, c.flow))

	c.loop.sendText(ack.Get(sip.CallID), text, c.flow)
	c.loop.keepCompleted(c.key, completedTransaction{reply: text, ackFlow: unique.Make(c.flow)})
}

// Expire retransmits the request at Timer A or E, and gives up on it at Timer B or F.
func (c *Client) Expire() {
	if c.timers.timedOut(c.loop) {
		c.fail(ErrTimeout)
		return
	}

	c.loop.Send(c.request, c.flow)
	c.timers.schedule(c.loop, c.nextInterval(), c)
}

func (c *Client) nextInterval() time.Duration {
	switch c.state {
	case clientCalling: // Timer A has no cap (RFC 3261 section 17.1.1.2)
		return 2 * c.timers.interval
	case clientTrying: // Timer E (section 17.1.2.2)
		return min(2*c.timers.interval, t2)
	default: // Timer E in Proceeding
		return t2
	}
}

// Cancel cancels an INVITE, with these headers added. A ringing INVITE ends in no other way but an answer.
func (c *Client) Cancel(headers ...sip.Header) {
	if !c.isInvite() || !c.awaitsFinalResponse() || c.cancelState != notCancelled {
		return
	}

	c.cancelState = cancelHeld
	c.heldCancel = c.hopByHopRequest(sip.CANCEL)
	c.heldCancel.Headers = append(c.heldCancel.Headers, headers...)

	if c.state == clientProceeding {
		c.sendCancel()
	}
}

func (c *Client) sendCancel() {
	c.loop.startClient(cancelKey(c.key), c.heldCancel, c.flow, nil)
	c.cancelState = cancelSent
	c.heldCancel = nil

	// The INVITE now has 64*T1 for its final response (RFC 3261 section 9.1).
	c.timers.start(c.loop, 0, Timeout, c)
}

// hopByHopRequest is a CANCEL or an ACK, made from the INVITE as it was sent.
func (c *Client) hopByHopRequest(method string) *sip.Message {
	m := &sip.Message{Method: method, URI: c.request.URI, Headers: make([]sip.Header, 0, 6)}
	m.Headers = append(m.Headers, sip.Via.Header(c.request.Get(sip.Via)), sip.MaxForwards.Header("70"))
	for _, h := range c.request.Headers {
		if h.Kind == sip.Route || (h.Kind.Echoed() && h.Kind != sip.Via) {
			m.Headers = append(m.Headers, h)
		}
	}

	number, _ := c.request.CSeq()
	m.SetCSeq(number, method)
	return m
}

func (c *Client) fail(err error) {
	if !c.awaitsFinalResponse() {
		return
	}

	c.finish(clientTerminated)
	if c.owner != nil {
		c.owner.Failed(err)
	}
}

// finish enters a state in which the loop no longer holds the Client.
func (c *Client) finish(state clientState) {
	c.state = state
	c.timers.stop(c.loop)
	delete(c.loop.clients, c.key)
}
