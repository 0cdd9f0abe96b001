package ha

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pbxmate/ha/address"
	"pbxmate/ha/election"
	"pbxmate/ha/link"
	"pbxmate/ha/pbx"
	"pbxmate/ha/vrrp"
	"pbxmate/internal/conf"
)

// trap panics as many times as it was armed for.
type trap struct{ left atomic.Int64 }

const forever = 1 << 40

func (t *trap) spring() {
	if t.left.Load() > 0 {
		t.left.Add(-1)
		panic("planted")
	}
}

// fakeHost is all that a node touches: the kernel's addresses, the network, FreeSWITCH and the log.
type fakeHost struct {
	node    *Node
	peer    *fakeHost
	inbox   chan vrrp.Packet
	running sync.WaitGroup

	expires    atomic.Int64 // of the address, in Unix nanoseconds
	active     atomic.Bool
	recoveries atomic.Int64
	reclaims   atomic.Int64 // recoveries while it had the calls already
	stops      atomic.Int64

	inRenew, inSend, inSetActive, inRecover, inProfiles, inErrorLog trap
}

func (h *fakeHost) hasAddress() bool { return time.Now().UnixNano() < h.expires.Load() }

func (h *fakeHost) Present() ([]netip.Prefix, error) {
	if !h.hasAddress() {
		return nil, nil
	}
	return h.node.settings.prefixes(), nil
}

func (h *fakeHost) Renew(prefixes []netip.Prefix) error {
	h.inRenew.spring()
	if len(prefixes) > 0 {
		h.expires.Store(time.Now().Add(address.Lifetime).UnixNano())
	}
	return nil
}

func (h *fakeHost) Remove() error {
	h.expires.Store(0)
	return nil
}

func (h *fakeHost) Join(int) error { return nil }

func (h *fakeHost) Run(ctx context.Context, _ *slog.Logger, _ func() vrrp.Local, take func(vrrp.Packet)) {
	for {
		select {
		case <-ctx.Done():
			return
		case packet := <-h.inbox:
			take(packet)
		}
	}
}

func (h *fakeHost) SendAdvert(here vrrp.Local, priority uint8) error {
	h.post(here, priority, nil)
	return nil
}

func (h *fakeHost) SendHello(here vrrp.Local, hello election.Hello, _ []netip.Addr) error {
	h.inSend.spring()
	h.post(here, hello.Priority, &hello)
	return nil
}

func (h *fakeHost) post(here vrrp.Local, priority uint8, hello *election.Hello) {
	advert := vrrp.Advert{Priority: priority, Interval: h.node.settings.Interval.Std()}
	select {
	case h.peer.inbox <- vrrp.Packet{From: here.Address, Advert: advert, Hello: hello}:
	default:
	}
}

func (h *fakeHost) setActive(active bool) {
	h.inSetActive.spring()
	h.active.Store(active)
}

// Write takes the log.
func (h *fakeHost) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "a notify command failed") {
		h.inErrorLog.spring()
	}
	return len(line), nil
}

// fakeSession's FreeSWITCH has two legs for each recovery since it was last stopped.
type fakeSession struct {
	host   *fakeHost
	closed context.Context
	close  func()
}

func (h *fakeHost) dial(context.Context) (pbx.Session, error) {
	closed, cancel := context.WithCancel(context.Background())
	return fakeSession{h, closed, cancel}, nil
}

func (s fakeSession) WaitClosed() { <-s.closed.Done() }

func (s fakeSession) Close() { s.close() }

func (s fakeSession) API(_ context.Context, command string) (string, error) {
	switch command {
	case "fsctl ready_check":
		return "true", nil
	case "fsctl shutdown now":
		s.host.stops.Add(1)
	case "sofia recover":
		s.host.inRecover.spring()
		if s.host.recoveries.Load() > s.host.stops.Load() {
			s.host.reclaims.Add(1)
			return "No calls to recover.", nil
		}
		s.host.recoveries.Add(1)
		return "Recovered 2 call(s)", nil
	case "sofia xmlstatus":
		s.host.inProfiles.spring()
		legs := 2 * (s.host.recoveries.Load() - s.host.stops.Load())
		return fmt.Sprintf("<profile><name>a</name><type>profile</type><data>a</data><state>RUNNING (%d)", legs), nil
	}
	return "", nil
}

func newFakeHost(t *testing.T, self, keys string) *fakeHost {
	table := "[ha]\ninterface = 'eth0'\nrouter_id = 15\naddresses = ['192.0.2.10/24']\nannounce = false\n" + keys
	config := file{withFreeSWITCH: true}
	if err := conf.Decode("f", []byte(table), &config); err != nil {
		t.Fatal(err)
	}

	h := &fakeHost{inbox: make(chan vrrp.Packet, 16)}
	log := slog.New(slog.NewTextHandler(h, nil))
	node, err := New(&config.HA, Options{StateDir: t.TempDir(), Log: log, FreeSWITCH: h.dial, SetActive: h.setActive})
	if err != nil {
		t.Fatal(err)
	}

	h.node = node
	node.addresses = h
	node.transport = h
	node.link = link.State{Source: netip.MustParseAddr(self)}
	node.newMachine(false)
	return h
}

// startFakePair runs two nodes in a synctest bubble, and returns when the first has recovered the calls.
func startFakePair(t *testing.T, keys string) (master, standby *fakeHost) {
	master = newFakeHost(t, "192.0.2.11", "priority = 200\n"+keys)
	standby = newFakeHost(t, "192.0.2.12", keys)
	master.peer, standby.peer = standby, master

	for _, h := range []*fakeHost{master, standby} {
		n := h.node
		for _, work := range []func(context.Context){n.listen, n.runChecks, n.reconcile, n.recoverCalls, n.runNotifier, n.runClaims, n.keepRole} {
			h.running.Go(func() { n.supervise(t.Context(), work) })
		}
		h.running.Go(func() { n.runElection(t.Context(), nil) })
		t.Cleanup(h.running.Wait)
	}

	time.Sleep(3 * time.Second)
	master.mustServeAlone(t)
	return master, standby
}

func (h *fakeHost) mustServeAlone(t *testing.T) {
	t.Helper()
	if !h.hasAddress() || !h.active.Load() || h.recoveries.Load() != 1 || h.stops.Load() != 0 {
		t.Fatalf("it does not serve, or not after one recovery (%d): %+v", h.recoveries.Load(), h.node.currentDesired())
	}
	if h.peer.hasAddress() || h.peer.active.Load() || h.peer.node.mayAct() {
		t.Fatalf("the other node serves too: %+v", h.peer.node.currentDesired())
	}
}
