package transaction

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

const callID = "the-call"

var (
	edgeAddr = netip.MustParseAddrPort("192.0.2.1:5060")
	peerAddr = netip.MustParseAddrPort("192.0.2.2:40000")
	overUDP  = transport.Flow{Local: edgeAddr, Remote: sip.Endpoint{Transport: sip.UDP, Addr: peerAddr}}
	overTCP  = transport.Flow{Local: edgeAddr, Remote: sip.Endpoint{Transport: sip.TCP, Addr: peerAddr}}
)

// The times, in seconds, at which a message goes out when nothing answers it.
var (
	doubling = []float64{0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5}
	capped   = []float64{0, 0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5}
)

type sentMessage struct {
	message *sip.Message
	flow    transport.Flow
	failed  func(error)
	at      float64
}

// rig is the network below a layer and the transaction user above it, in virtual time.
type rig struct {
	t     *testing.T
	layer *Layer
	loop  *Loop
	began time.Time

	mu         sync.Mutex
	sendFault  func() error
	routeFault func()
	sent       []sentMessage
	requests   []*Incoming
	heard      []string // what the transaction user was told, and when
}

func withRig(t *testing.T, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(newRig(t)) })
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, began: time.Now()}
	r.layer = New(r, slog.New(slog.DiscardHandler))
	r.layer.Handle(func(*Loop) Handler { return r })
	r.loop = r.layer.Loop(callID)
	t.Cleanup(r.layer.Stop)
	return r
}

func (r *rig) Send(flow transport.Flow, data []byte, failed func(error)) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sendFault != nil {
		return r.sendFault()
	}

	message, _ := sip.Parse(string(data))
	r.sent = append(r.sent, sentMessage{message, flow, failed, time.Since(r.began).Seconds()})
	return nil
}

func (r *rig) Route(to sip.Endpoint, _ netip.AddrPort) (transport.Flow, error) {
	return transport.Flow{Local: edgeAddr, Remote: to}, nil
}

func (r *rig) Advertised(transport.Flow) netip.AddrPort {
	if r.routeFault != nil {
		r.routeFault()
	}
	return edgeAddr
}

func (r *rig) Ping(transport.Flow) error { return nil }

func (r *rig) Request(in *Incoming) {
	r.requests = append(r.requests, in)
	r.hear(in.Request.Method)
}

func (r *rig) Stray(*sip.Message, transport.Flow) { r.hear("stray") }
func (r *rig) Response(response *sip.Message)     { r.hear(response.Summary()) }
func (r *rig) Failed(err error)                   { r.hear(err.Error()) }
func (r *rig) Cancel(*sip.Message)                { r.hear("cancelled") }

func (r *rig) hear(what string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.heard = append(r.heard, fmt.Sprint(what, " at ", time.Since(r.began).Seconds()))
}

func newRequest(method string) *sip.Message {
	return &sip.Message{Method: method, URI: "sip:b@192.0.2.1", Headers: []sip.Header{
		sip.From.Header("<sip:a@x>;tag=a"), sip.To.Header("<sip:b@x>"),
		sip.CallID.Header(callID), sip.CSeq.Header("1 " + method),
	}}
}

func peerRequest(method string) *sip.Message {
	request := newRequest(method)
	request.Push(sip.Via, "SIP/2.0/UDP 192.0.2.2:5080;branch=z9hG4bK1")
	return request
}

func (r *rig) receive(m *sip.Message, flow transport.Flow) {
	r.layer.Receive(transport.Packet{Text: m.String(), Flow: flow})
	synctest.Wait()
}

func (r *rig) sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) start(method string, flow transport.Flow) (client *Client) {
	r.loop.Wait(func() { client = r.loop.Start(newRequest(method), flow, "", r) })
	synctest.Wait()
	return client
}

// answer responds to the first request of a method that the layer sent.
func (r *rig) answer(method string, status int) {
	request := r.sentAs(method)[0]
	r.receive(request.message.Response(status, "", "b"), request.flow)
}

func (r *rig) serve(method string, flow transport.Flow) (server *Server) {
	r.receive(peerRequest(method), flow)
	r.loop.Wait(func() {
		server = r.requests[len(r.requests)-1].Serve()
		server.Canceller = r
	})
	return server
}

func (r *rig) reply(server *Server, status int) { r.loop.Wait(func() { server.Reply(status, "") }) }

// sentAs lists what was sent with a method or a status.
func (r *rig) sentAs(summary string) []sentMessage {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.sent), func(s sentMessage) bool {
		return !strings.HasPrefix(s.message.Summary(), summary)
	})
}

func (r *rig) wantSent(summary string, seconds ...float64) {
	r.t.Helper()
	var got []float64
	for _, sent := range r.sentAs(summary) {
		got = append(got, sent.at)
	}
	if !slices.Equal(got, seconds) {
		r.t.Errorf("%s was sent at %v, want %v", summary, got, seconds)
	}
}

func (r *rig) wantHeard(want ...string) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.heard, want) {
		r.t.Errorf("the transaction user heard %q, want %q", r.heard, want)
	}
}

func (r *rig) wantDropped(reason string, want uint64) {
	r.t.Helper()
	if got := r.layer.Dropped.Counts(); got[reason] != want {
		r.t.Errorf("dropped %v, want %d for %s", got, want, reason)
	}
}

// runOut lets every timer fire, after which nothing may be left.
func (r *rig) runOut() {
	r.t.Helper()
	r.sleep(5 * time.Minute)
	if count, serving := r.layer.Count(), r.layer.Serving(); count != 0 || serving != 0 {
		r.t.Errorf("%d transactions are left, and %d counted as served", count, serving)
	}
}
