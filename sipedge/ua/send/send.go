// Package send sends a MESSAGE, or another request outside any dialog, and answers its challenge.
package send

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/trunk"
)

const (
	ownUser       = "pbxmate"
	directTimeout = 4 * time.Second
)

// Transactions is the edge's transaction layer.
type Transactions interface {
	Send(ctx context.Context, request *sip.Message, to sip.Endpoint, socket netip.AddrPort) (*sip.Message, error)
	Contact(to sip.Endpoint, socket netip.AddrPort) (sip.URI, error)
}

// Client sends requests. It is safe for concurrent use.
type Client struct {
	Transactions Transactions
	Resolve      func(context.Context, sip.URI) ([]sip.Endpoint, error)
	Trunk        func(name string) *trunk.Trunk
	Binding      func(*trunk.Trunk) trunk.Binding
	PBXs         func() []*trunk.PBX

	counts digest.NonceCounts
}

// Send tries each server in turn, and returns the final reply. A mistake in the request is an Invalid.
func (c *Client) Send(ctx context.Context, r Request) (Reply, error) {
	peers, err := c.peers(&r)
	if err != nil {
		return Reply{}, err
	}

	c.putBoundPeerFirst(ctx, peers)

	var last Reply
	failure := errors.New("there is no server to send to")
	for i, p := range peers {
		if r.Username != "" {
			p.credentials = digest.Credentials{Username: r.Username, Password: conf.Secret(r.Password)}
		}
		request, err := r.build(&p)
		if err != nil {
			return Reply{}, err
		}

		endpoints, err := c.Resolve(ctx, p.address)
		if err != nil {
			failure = fmt.Errorf("%s: %w", p.address, err)
		}

		moveToFront(endpoints, p.binding.IsAt)
		for j, to := range endpoints {
			isLast := i == len(peers)-1 && j == len(endpoints)-1
			reply, err := c.exchange(ctx, request.Clone(), to, &p, isLast)
			switch {
			case err != nil:
				failure = fmt.Errorf("%s: %w", to, err)
			case p.failsOver(reply.Status):
				last = reply
			default:
				return reply, nil
			}
		}
	}

	if last.Status != 0 {
		return last, nil
	}
	return Reply{}, failure
}

// methodsWithContact may create a dialog, so they must say where its requests go (RFC 3261 section 8.1.1.8).
var methodsWithContact = []string{sip.SUBSCRIBE, sip.NOTIFY, sip.REFER}

// exchange sends the request to one server, and again after each challenge (RFC 3261 section 22.2).
func (c *Client) exchange(
	ctx context.Context, request *sip.Message, to sip.Endpoint, p *peer, isLast bool,
) (Reply, error) {
	if !isLast {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, p.timeout)
		defer cancel()
	}

	to = p.prepareForTrunk(request, to)
	if slices.Contains(methodsWithContact, request.Method) {
		contact, err := c.Transactions.Contact(to, p.socket)
		if err != nil {
			return Reply{}, err
		}
		request.Set(sip.Contact, sip.Address{URI: contact}.String())
	}

	var challenges digest.Exchange
	for cseq := uint32(1); ; cseq++ {
		request.SetCSeq(cseq, request.Method)
		response, err := c.Transactions.Send(ctx, request, to, p.socket)
		if err != nil {
			return Reply{}, err
		}

		reply := newReply(response, to)
		if !challenges.Asks(response, p.credentials) {
			return reply, nil
		}
		if err := challenges.Answer(request, response, p.credentials, &c.counts); err != nil {
			reply.Problem = challengeProblem(err)
			return reply, nil
		}
	}
}

func challengeProblem(err error) string {
	if errors.Is(err, digest.ErrNoCredentials) {
		return "challenged, and there is no username and password to answer with"
	}
	return err.Error()
}
