package transaction

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"strings"
	"unique"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

const branchPrefix = "z9hG4bK"

// ErrTimeout ends a request that got no final response.
var ErrTimeout = errors.New("no response")

// Owner follows a client transaction. After a final response or an error it hears no more.
type Owner interface {
	Response(*sip.Message)
	Failed(error)
}

// Client is the transaction of a request that the edge sent.
type Client struct {
	loop    *Loop
	owner   Owner // nil for a CANCEL
	key     uint64
	request *sip.Message
	flow    transport.Flow

	proceeding bool
	cancel     *sip.Message // waits for a provisional response, before which it may not be sent
	cancelled  bool
	retransmission
}

// PushVia adds the edge's Via. The suffix follows its branch, and may add parameters.
func (l *Loop) PushVia(request *sip.Message, flow transport.Flow, id uint64, suffix string) {
	via := append(make([]byte, 0, 128), "SIP/2.0/"...)
	via = append(append(via, flow.Remote.Transport.ViaName()...), ' ')
	via = l.layer.Wire.Advertised(flow).AppendTo(via)
	via = strconv.AppendUint(append(via, ";rport;branch="+branchPrefix...), id, 36)
	request.Push(sip.Via, string(append(via, suffix...)))
}

// Start adds a Via to request, which it keeps, and sends it. The owner is never called before Start returns.
func (l *Loop) Start(request *sip.Message, flow transport.Flow, viaSuffix string, owner Owner) *Client {
	key := rand.Uint64()
	l.PushVia(request, flow, key, viaSuffix)
	return l.start(key, request, flow, owner)
}

func (l *Loop) start(key uint64, request *sip.Message, flow transport.Flow, owner Owner) *Client {
	c := &Client{loop: l, owner: owner, key: key, request: request, flow: flow}
	l.clients[key] = c
	c.start(l, flow.Remote.Transport != sip.UDP, c)
	var failed func(error)
	if flow.Remote.Transport != sip.UDP {
		failed = c.failLater
	}
	if err := l.write(request.Get(sip.CallID), l.encode(request), flow, failed); err != nil {
		c.failLater(err)
	}
	return c
}

func (c *Client) failLater(err error) { c.loop.Post(func() { c.fail(err) }) }

func (c *Client) fail(err error) {
	if c.finish() && c.owner != nil {
		c.owner.Failed(err)
	}
}

func (c *Client) finish() (wasRunning bool) {
	if c.loop.clients[c.key] != c {
		return false
	}
	c.loop.Clear(&c.timer)
	delete(c.loop.clients, c.key)
	return true
}

// Expire retransmits the request, or gives up on it.
func (c *Client) Expire() {
	if c.loop.now() >= c.deadline {
		c.fail(ErrTimeout)
		return
	}
	c.loop.Send(c.request, c.flow)
	if c.interval *= 2; c.request.Method != sip.INVITE && (c.proceeding || c.interval > t2) {
		c.interval = t2
	}
	c.next(c.loop, c)
}

// Cancel cancels an INVITE, with these headers added. A ringing INVITE ends in no other way but an answer.
func (c *Client) Cancel(headers ...sip.Header) {
	if c.cancelled || c.request.Method != sip.INVITE || c.loop.clients[c.key] != c {
		return
	}
	c.cancelled = true
	c.cancel = c.sibling(sip.CANCEL)
	c.cancel.Headers = append(c.cancel.Headers, headers...)
	if c.proceeding {
		c.sendCancel()
	}
}

func (c *Client) sendCancel() {
	c.loop.start(^c.key, c.cancel, c.flow, nil)
	c.cancel = nil
	c.start(c.loop, true, c) // the wait for 487
}

// sibling is a CANCEL or an ACK, made from the INVITE as it was sent.
func (c *Client) sibling(method string) *sip.Message {
	m := &sip.Message{Method: method, URI: c.request.URI, Headers: make([]sip.Header, 0, 6)}
	m.Headers = append(m.Headers, sip.Via.Header(c.request.Get(sip.Via)), sip.MaxForwards.Header("70"))
	for _, h := range c.request.Headers {
		if h.Kind == sip.Route || h.Kind.Echoed() && h.Kind != sip.Via {
			m.Headers = append(m.Headers, h)
		}
	}
	number, _ := c.request.CSeq()
	m.SetCSeq(number, method)
	return m
}

func (l *Loop) response(response *sip.Message, flow transport.Flow) {
	id, _, _ := strings.Cut(strings.TrimPrefix(response.TopVia().Branch(), branchPrefix), ".")
	key, _ := strconv.ParseUint(id, 36, 64)
	_, method := response.CSeq()
	if method == sip.CANCEL {
		key = ^key
	}
	if c := l.clients[key]; c != nil && c.request.Method == method {
		c.receive(response)
	} else if method == sip.INVITE && response.Status/100 == 2 {
		l.handler.Stray(response, flow)
	} else if ack := l.completed.byKey[key]; ack.flow != (unique.Handle[transport.Flow]{}) && response.Status >= 300 {
		l.resend(response.Get(sip.CallID), ack.text, ack.flow.Value())
	}
}

func (c *Client) receive(response *sip.Message) {
	isInvite := c.request.Method == sip.INVITE
	if response.Status >= 200 {
		c.finish()
	} else if !c.proceeding {
		if c.proceeding = true; isInvite {
			c.loop.Clear(&c.timer)
		}
		if c.cancel != nil {
			c.sendCancel()
		}
	}
	if isInvite && response.Status >= 300 {
		ack := c.sibling(sip.ACK)
		ack.Set(sip.To, response.Get(sip.To))
		text := strings.Clone(c.loop.encode(ack))
		c.loop.resend(ack.Get(sip.CallID), text, c.flow)
		c.loop.keep(c.key, completedTransaction{text: text, flow: unique.Make(c.flow)})
	}
	if c.owner != nil {
		c.owner.Response(response)
	}
}
