// Package witness asks other hosts whether this node is still on the network.
package witness

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pbxmate/ha/ipsocket"
	"pbxmate/ha/link"
	"pbxmate/internal/fault"
)

// Answer is a sign of life from a host.
type Answer struct {
	From       netip.Addr
	PortClosed bool // it refused a hello; otherwise it answered a probe
}

// Prober sends ICMP echoes, and ARP requests to neighbours that ignore those.
type Prober struct {
	helloPort int
	log       *slog.Logger
	token     []byte // tells our echoes from those of other programs
	v4, v6    *ipsocket.Socket

	mutex  sync.Mutex
	echoed map[netip.Addr]time.Time // by target
}

// Open goes without IPv6 on a host that has none.
func Open(helloPort int, log *slog.Logger) (p *Prober, err error) {
	p = &Prober{helloPort: helloPort, log: log, token: []byte(rand.Text())}
	p.v4, err = ipsocket.Raw(false, unix.IPPROTO_ICMP)
	if err != nil {
		return nil, err
	}
	p.v6, _ = ipsocket.Raw(true, unix.IPPROTO_ICMPV6)
	return p, nil
}

// Close frees the sockets.
func (p *Prober) Close() {
	p.v4.Close()
	if p.v6 != nil {
		p.v6.Close()
	}
}

// Targets returns the interface, and the hosts to probe through it.
type Targets func() (link.State, []netip.Addr)

// Run probes the targets at each interval, until ctx ends. A panic costs one round, or one answer.
func (p *Prober) Run(ctx context.Context, interval time.Duration, targets Targets, take func(Answer)) {
	var readers sync.WaitGroup
	defer readers.Wait()
	defer p.Close()

	for protocol, socket := range map[int]*ipsocket.Socket{unix.IPPROTO_ICMP: p.v4, unix.IPPROTO_ICMPV6: p.v6} {
		if socket == nil {
			continue
		}
		receive := func(payload []byte, header ipsocket.Header) { p.read(protocol, payload, header.From, take) }
		readers.Go(func() { socket.Serve(ctx, p.log, receive) })
	}

	neighbours := &arpProber{take: take, log: p.log}
	defer neighbours.close()

	ticker := time.NewTicker(interval)
	defer ticker.Stop()

	for sequence := 0; ; sequence++ {
		_ = fault.HA.Contain(p.log, func() {
			state, hosts := targets()
			silent := p.echoAll(state, hosts, sequence, interval)
			neighbours.ask(ctx, state, silent)
		})

		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// echoAll sends one round, and returns the hosts that did not answer the last.
func (p *Prober) echoAll(state link.State, hosts []netip.Addr, sequence int, interval time.Duration) []netip.Addr {
	var silent []netip.Addr
	lastEchoes := p.retarget(hosts)
	for host, echoed := range lastEchoes {
		// An address of this host would answer with every cable pulled.
		if slices.ContainsFunc(state.Networks, func(own netip.Prefix) bool { return own.Addr() == host }) {
			continue
		}

		p.echo(host, state.Index, sequence)
		if time.Since(echoed) > interval*3/2 {
			silent = append(silent, host)
		}
	}
	return silent
}

// retarget returns when each host last echoed.
func (p *Prober) retarget(hosts []netip.Addr) map[netip.Addr]time.Time {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	next := make(map[netip.Addr]time.Time, len(hosts))
	for _, host := range hosts {
		next[host] = p.echoed[host]
	}
	p.echoed = maps.Clone(next)
	return next
}

func (p *Prober) echo(host netip.Addr, interfaceIndex, sequence int) {
	body := &icmp.Echo{ID: int(binary.BigEndian.Uint16(p.token)), Seq: sequence, Data: p.token}
	message := icmp.Message{Type: ipv4.ICMPTypeEcho, Body: body}
	socket, header := p.v4, ipsocket.Header{To: host}
	if host.Is6() {
		socket, message.Type = p.v6, ipv6.ICMPTypeEchoRequest
	}
	if host.IsLinkLocalUnicast() {
		header.Interface = interfaceIndex
	}

	if payload, err := message.Marshal(nil); err == nil && socket != nil {
		_ = socket.Send(payload, header) // a probe that cannot leave is one that is not answered
	}
}

func (p *Prober) read(protocol int, payload []byte, from netip.Addr, take func(Answer)) {
	message, err := icmp.ParseMessage(protocol, payload)
	if err != nil {
		return
	}

	switch body := message.Body.(type) {
	case *icmp.Echo:
		isReply := message.Type == ipv4.ICMPTypeEchoReply || message.Type == ipv6.ICMPTypeEchoReply
		if !isReply || !bytes.Equal(body.Data, p.token) {
			return
		}

		asked := p.recordEcho(from)
		if asked {
			take(Answer{From: from})
		}
	case *icmp.DstUnreach:
		if p.refusesHello(from, message.Code, body.Data) {
			take(Answer{From: from, PortClosed: true})
		}
	}
}

func (p *Prober) recordEcho(from netip.Addr) (asked bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	_, asked = p.echoed[from]
	if asked {
		p.echoed[from] = time.Now()
	}
	return asked
}

// refusesHello holds for a Port Unreachable (RFC 792, RFC 4443 section 3.1) that quotes a datagram to the hello port.
func (p *Prober) refusesHello(from netip.Addr, code int, quoted []byte) bool {
	portUnreachable, headerBytes := 3, ipv4.HeaderLen
	if from.Is6() {
		portUnreachable, headerBytes = 4, ipv6.HeaderLen
	}

	if code != portUnreachable || len(quoted) < headerBytes+4 {
		return false
	}
	return int(binary.BigEndian.Uint16(quoted[headerBytes+2:])) == p.helloPort
}
