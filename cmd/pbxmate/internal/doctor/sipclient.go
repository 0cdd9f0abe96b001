package doctor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trunk"
)

// sipClient sends requests as the edge would: from its addresses where this host has them, but from other ports.
type sipClient struct {
	layer   *transaction.Layer
	sockets map[netip.AddrPort]netip.AddrPort // by the edge's listener
	counts  digest.NonceCounts
	close   func()

	mu     sync.Mutex
	probes map[probeKey]func() (*sip.Message, error) // so that a server of many trunks is asked once
}

type probeKey struct {
	server sip.Endpoint
	socket netip.AddrPort
}

// requestRejecter turns away whatever is not a response to the client.
type requestRejecter struct{}

func (requestRejecter) Request(in *transaction.Incoming) {
	if in.Request.Method != sip.ACK {
		in.ReplyStateless(sip.StatusServiceUnavailable, "Service Unavailable")
	}
}

func (requestRejecter) Stray(*sip.Message, transport.Flow) {}

func newSIPClient(settings transport.Settings) (*sipClient, error) {
	c := &sipClient{
		sockets: map[netip.AddrPort]netip.AddrPort{},
		probes:  map[probeKey]func() (*sip.Message, error){},
	}

	edge := settings.Listen
	settings.Listen = nil
	for _, listen := range edge {
		if !c.sockets[listen.Addr].IsValid() {
			socket, err := freeSocket(listen.Addr.Addr())
			if err != nil {
				return nil, err
			}
			c.sockets[listen.Addr] = socket
		}
		settings.Listen = append(settings.Listen, transport.Listen{Transport: listen.Transport, Addr: c.sockets[listen.Addr]})
	}

	quiet := slog.New(slog.DiscardHandler)
	network := transport.New(&settings, func(netip.Addr) bool { return true }, quiet)
	c.layer = transaction.New(network, quiet)
	c.layer.Handle(func(*transaction.Loop) transaction.Handler { return requestRejecter{} })
	if err := network.Open(c.layer.Receive); err != nil {
		return nil, err
	}

	ctx, stop := context.WithCancel(context.Background())
	var reader sync.WaitGroup
	reader.Go(func() { network.Run(ctx) })
	c.close = func() {
		stop()
		reader.Wait()
		c.layer.Stop()
	}
	return c, nil
}

// freeSocket finds a port on addr, or on every address when the host lacks that one, as a standby does.
func freeSocket(addr netip.Addr) (netip.AddrPort, error) {
	if !isOwn(addr) && addr.Is4() {
		addr = netip.IPv4Unspecified()
	} else if !isOwn(addr) {
		addr = netip.IPv6Unspecified()
	}
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	if err != nil {
		return netip.AddrPort{}, err
	}
	defer listener.Close()
	return netip.AddrPortFrom(addr, uint16(listener.Addr().(*net.TCPAddr).Port)), nil
}

func (c *sipClient) send(
	ctx context.Context, request *sip.Message, to sip.Endpoint, socket netip.AddrPort, timeout time.Duration,
) (*sip.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	response, err := c.layer.Send(ctx, request, to, c.sockets[socket])
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no answer in %s", timeout)
	}
	return response, err
}

// probe sends OPTIONS, once for each server.
func (c *sipClient) probe(ctx context.Context, t *trunk.Trunk, address sip.URI, server sip.Endpoint) (*sip.Message, error) {
	key := probeKey{server, t.Socket}
	c.mu.Lock()
	if c.probes[key] == nil {
		c.probes[key] = sync.OnceValues(func() (*sip.Message, error) {
			return c.send(ctx, t.NewProbe(address), server, t.Socket, t.Timeout.Std())
		})
	}
	probe := c.probes[key]
	c.mu.Unlock()
	return probe()
}

// authResult is how a request with a trunk's credentials ended.
type authResult struct {
	response   *sip.Message // the last one; nil when err is the transport's
	challenged bool
	err        error
}

// authenticate sends a request, and answers its challenges (RFC 3261 section 22.2).
func (c *sipClient) authenticate(
	ctx context.Context, t *trunk.Trunk, request *sip.Message, server sip.Endpoint,
) (result authResult) {
	if request.Header("User-Agent") == "" {
		request.Add("User-Agent", "pbxmate")
	}

	var challenges digest.Exchange
	for cseq := uint32(1); ; cseq++ {
		request.SetCSeq(cseq, request.Method)
		result.response, result.err = c.send(ctx, request, server, t.Socket, t.Timeout.Std())
		if result.err != nil || !challenges.Asks(result.response, t.Credentials()) {
			return result
		}

		result.challenged = true
		result.err = challenges.Answer(request, result.response, t.Credentials(), &c.counts)
		if result.err != nil {
			return result
		}
	}
}
