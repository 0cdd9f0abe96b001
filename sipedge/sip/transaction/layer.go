// Package transaction is a proxy's transaction layer (RFC 3261 section 17, RFC 6026).
// Each Call-ID belongs to one Loop, which handles its messages and timers in order.
package transaction

import (
	"errors"
	"hash/maphash"
	"log/slog"
	"net/netip"
	"runtime"
	"strings"
	"sync/atomic"
	"time"

	"pbxmate/internal/counters"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trace"
)

// Wire is what the layer needs of the network.
type Wire interface {
	Send(flow transport.Flow, data []byte, failed func(error)) error
	Route(to sip.Endpoint, preferred netip.AddrPort) (transport.Flow, error)
	Advertised(transport.Flow) netip.AddrPort
	Ping(transport.Flow) error
}

// Handler gets, on its loop, the messages that belong to no transaction.
type Handler interface {
	// Request must serve or refuse a request, unless it is an ACK.
	Request(*Incoming)
	// Stray gets a 2xx to an INVITE that is repeated or forked, or that an earlier process asked for.
	Stray(*sip.Message, transport.Flow)
}

// Layer is all of the loops.
type Layer struct {
	Wire    Wire
	Public  Public                // may be nil; set it before any message
	Banned  func(netip.Addr) bool // reports whether a source is to get no refusals; replace it before any message arrives
	Dropped counters.ByReason
	Trace   trace.Recorder

	loops   []*Loop
	log     *slog.Logger
	epoch   time.Time
	seed    maphash.Seed
	serving atomic.Int64
}

// New makes a loop for each core.
func New(wire Wire, log *slog.Logger) *Layer {
	l := &Layer{Wire: wire, log: log, epoch: time.Now(), seed: maphash.MakeSeed()}
	l.Banned = func(netip.Addr) bool { return false }
	for range min(runtime.GOMAXPROCS(0), 32) {
		l.loops = append(l.loops, &Loop{layer: l, servers: map[uint64]*Server{}, clients: map[uint64]*Client{}})
	}
	return l
}

// Handle gives each loop its handler, before any message arrives.
func (l *Layer) Handle(handlerFor func(*Loop) Handler) {
	for _, loop := range l.loops {
		loop.handler = handlerFor(loop)
	}
}

// Loop is the loop of a Call-ID.
func (l *Layer) Loop(callID string) *Loop {
	return l.loops[maphash.String(l.seed, callID)%uint64(len(l.loops))]
}

// Serving counts the requests that still wait for a final response, or for its ACK.
func (l *Layer) Serving() int { return int(l.serving.Load()) }

// Count is every transaction, with those that only wait for retransmissions.
func (l *Layer) Count() (count int) {
	for _, loop := range l.loops {
		loop.Wait(func() { count += len(loop.servers) + len(loop.clients) + len(loop.completed.byKey) })
	}
	return count
}

// Stop ends all timers. The layer does nothing afterwards.
func (l *Layer) Stop() {
	for _, loop := range l.loops {
		loop.Wait(loop.stop)
	}
}

// Receive takes a message from the network.
func (l *Layer) Receive(packet transport.Packet) {
	if packet.Refused != nil {
		l.refused(packet)
		return
	}

	m, err := sip.Parse(packet.Text)
	if m == nil {
		if strings.Trim(packet.Text, "\r\n \x00") != "" { // else a keepalive
			l.Dropped.Add("not_sip")
		}
		return
	}

	loop := l.Loop(m.Get(sip.CallID))
	switch {
	case packet.TooLarge:
		l.Dropped.Add("too_large")
		loop.reject(m, packet.Flow, sip.StatusMessageTooLarge, "Message Too Large")
	case err == nil:
		loop.post(event{message: m, text: packet.Text, flow: packet.Flow}, packet.Backlog)
	case errors.Is(err, sip.ErrVersion):
		l.Dropped.Add("malformed")
		loop.reject(m, packet.Flow, sip.StatusVersionNotSupported, "Version Not Supported")
	default:
		l.Dropped.Add("malformed")
		loop.reject(m, packet.Flow, sip.StatusBadRequest, "Bad Request ("+err.Error()+")")
	}
}

// reject answers a bad request, if its Via says where. It is called from outside the loop.
func (l *Loop) reject(m *sip.Message, flow transport.Flow, status int, reason string) {
	l.layer.log.Debug("bad message", "source", flow.Remote, "reason", reason)
	if !m.IsRequest() || m.TopVia().Host == "" {
		return
	}

	// This waits, because a connection with bad framing closes as soon as Receive returns.
	l.Wait(func() { l.incoming(m, flow).ReplyStateless(status, reason) })
}
