package proxy_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/number"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/proxy/journal"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/test/rig/sipsocket"
)

// The world is simulated: nothing is sent to these addresses.
var edgeAddr = netip.MustParseAddrPort("192.0.2.10:5070")

const pbxTable = "[[pbx]]\naddress = \"sip:192.0.2.20:5060\"\n"

const trunkTable = `
[[trunk]]
name = "acme"
domain = "acme.example"
username = "acct"
password = "s3cret"
from_user = "acct"
from_name = "Acme Ltd"
`

const (
	oneGateway  = pbxTable + trunkTable + "gateways = [\"sip:198.51.100.1\"]\n"
	twoGateways = pbxTable + trunkTable + "gateways = [\"sip:198.51.100.1\", \"sip:198.51.100.2\"]\n"
)

type settings struct {
	Edge    proxy.Settings   `toml:"edge"`
	Country number.Home      `toml:"country"`
	Budgets []*budget.Budget `toml:"budget"`
	routing.Settings
}

func (s *settings) Validate(c conf.Checker) {
	s.Edge.Validate(c.Key("edge"))
	budget.Validate(c.Key("budget"), s.Budgets, func(conf.Checker, string) {})
	s.Home = s.Country
	s.Settings.Validate(c, false)
}

// sharedLog is read by a test while the edge may write.
type sharedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *sharedLog) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *sharedLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// world is one edge and its peers, on a network without delay, in virtual time.
type world struct {
	t                             *testing.T
	pbx, carrier, backup, unknown *peer

	config   string
	stateDir string
	log      sharedLog
	proxy    *proxy.Proxy
	parts    proxy.Parts
	replace  func(*proxy.Parts) // if set, it puts fakes among the parts at each start
	stop     func()
	mu       sync.Mutex
	peers    map[netip.AddrPort]*peer
}

// simulate runs a test, and then checks that nothing is left once every timer has run.
func simulate(t *testing.T, config string, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, config: config, stateDir: t.TempDir(), peers: map[netip.AddrPort]*peer{}}
		w.pbx = w.peer("192.0.2.20")
		w.carrier = w.peer("198.51.100.1")
		w.backup = w.peer("198.51.100.2")
		w.unknown = w.peer("203.0.113.66")

		w.start()
		defer func() { w.stop() }()
		test(w)
		time.Sleep(13 * time.Hour)
		w.wantIdle()
		if dropped := w.parts.Layer.Dropped.Counts(); dropped["internal_error"] > 0 {
			t.Error(w.log.String())
		}
	})
}

func (w *world) start() {
	var s settings
	w.must(conf.Decode("test.toml", []byte(w.config), &s))
	log := slog.New(slog.NewTextHandler(&w.log, nil))

	resolver := resolve.New(resolve.Settings{})
	parts := proxy.Parts{Layer: transaction.New(w, log), Resolver: resolver, Limiter: limit.New(), Log: log}
	parts.Router = routing.New(resolver, log)
	parts.Router.Configure(&s.Settings, s.Trunks)
	var err error
	parts.Sealer, err = token.New("secret")
	w.must(err)
	parts.Journal, err = journal.Open(filepath.Join(w.stateDir, "calls"), log)
	w.must(err)
	accounts, err := journal.Open(filepath.Join(w.stateDir, "budgets"), log)
	w.must(err)
	parts.Budgets = budget.Open(s.Budgets, accounts, log)
	if w.replace != nil {
		w.replace(&parts)
	}

	p := proxy.New(&s.Edge, parts)
	p.Recount()
	ctx, cancel := context.WithCancel(context.Background())
	go parts.Journal.Run(ctx)
	if len(s.Budgets) > 0 {
		parts.Budgets.EndLockedCalls = p.EndLockedCalls
		// As in the edge, the journal stops last, so that it has the ledger's final counts.
		writing, stopWriting := context.WithCancel(context.Background())
		go accounts.Run(writing)
		go func() {
			defer stopWriting()
			parts.Budgets.Run(ctx)
		}()
	}

	w.proxy, w.parts = p, parts
	w.stop = func() {
		p.Stop()
		cancel()
		synctest.Wait()
	}
}

func (w *world) restart() {
	w.stop()
	time.Sleep(20 * time.Millisecond)
	w.start()
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) equal(got, want string) {
	w.t.Helper()
	if got != want {
		w.t.Fatalf("\n got %s\nwant %s", got, want)
	}
}

func (w *world) contains(text, want string) {
	w.t.Helper()
	if !strings.Contains(text, want) {
		w.t.Fatalf("%q is missing from:\n%s", want, text)
	}
}

func (w *world) wantCalls(want int) {
	w.t.Helper()
	synctest.Wait()
	if calls, slots := w.proxy.Active(), w.parts.Limiter.Active(limit.Trunk, "acme"); calls != want || slots != want {
		w.t.Fatalf("%d calls hold %d slots, want %d", calls, slots, want)
	}
}

func (w *world) wantIdle() {
	w.t.Helper()
	w.wantCalls(0)
	if dialogs, transactions := w.proxy.Dialogs(), w.parts.Layer.Count(); dialogs+transactions+w.parts.Layer.Serving() > 0 {
		w.t.Fatalf("%d dialogs and %d transactions are left", dialogs, transactions)
	}
}

func (w *world) Send(flow transport.Flow, data []byte, _ func(error)) error {
	m, err := sip.Parse(string(data))
	p := w.peers[flow.Remote.Addr]
	if err != nil || p == nil {
		w.t.Errorf("the edge sent this to %s (%v):\n%s", flow.Remote, err, data)
		return nil
	}
	if p.handle != nil {
		p.handle(m)
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	p.inbox = append(p.inbox, m)
	return nil
}

func (*world) Route(to sip.Endpoint, _ netip.AddrPort) (transport.Flow, error) {
	return transport.Flow{Local: edgeAddr, Remote: to}, nil
}

func (*world) Advertised(transport.Flow) netip.AddrPort { return edgeAddr }

func (*world) Ping(transport.Flow) error { return nil }

// peer is a SIP device that a test plays by hand.
type peer struct {
	w      *world
	addr   netip.AddrPort
	inbox  []*sip.Message
	handle func(*sip.Message) // takes the place of inbox
}

func (w *world) peer(host string) *peer {
	p := &peer{w: w, addr: netip.AddrPortFrom(netip.MustParseAddr(host), 5060)}
	w.peers[p.addr] = p
	return p
}

func (p *peer) sendText(text string) {
	flow := transport.Flow{Local: edgeAddr, Remote: sip.Endpoint{Transport: sip.UDP, Addr: p.addr}}
	p.w.parts.Layer.Receive(transport.Packet{Text: text, Flow: flow})
}

func (p *peer) send(m *sip.Message) *sip.Message {
	p.sendText(m.String())
	return m
}

func (p *peer) take() []*sip.Message {
	synctest.Wait()
	p.w.mu.Lock()
	defer p.w.mu.Unlock()
	taken := slices.DeleteFunc(p.inbox, func(m *sip.Message) bool { return m.Status == sip.StatusTrying })
	p.inbox = nil
	return taken
}

func brief(m *sip.Message) string {
	if m.IsRequest() {
		return m.Get(sip.CSeq)
	}
	return fmt.Sprint(m.Status, " to ", m.Get(sip.CSeq))
}

// expect checks all that has come but 100 Trying, each written as "2 INVITE" or "200 to 1 BYE",
// or by its end. It returns the last.
func (p *peer) expect(want ...string) *sip.Message {
	p.w.t.Helper()
	taken := p.take()
	if !slices.EqualFunc(taken, want, func(m *sip.Message, want string) bool {
		return brief(m) == want || m.IsRequest() && m.Method == want
	}) {
		p.w.t.Fatalf("%s got %v, want %q", p.addr, taken, want)
	}
	if len(taken) == 0 {
		return nil
	}
	return taken[len(taken)-1]
}

func (p *peer) via() string {
	return "SIP/2.0/UDP " + p.addr.String() + ";branch=z9hG4bK" + sip.NewID()
}

func (p *peer) request(method string, headers ...string) *sip.Message {
	from, _ := sip.ParseAddress(`"Desk" <sip:201@pbx.test>`)
	to, _ := sip.ParseAddress("<sip:15550100@pbx.test>")
	m := sip.NewRequest(method, sip.URI{Scheme: "sip", User: "15550100", Host: "192.0.2.10", Port: 5070}, from, to)
	m.Push(sip.Via, p.via())
	m.Set(sip.Contact, "<sip:"+p.addr.String()+">")
	return sipsocket.WithHeaders(m, headers)
}

func (p *peer) response(request *sip.Message, status int, tag string, headers ...string) *sip.Message {
	m := request.Response(status, "Reason", tag)
	for _, route := range request.Values("Record-Route") {
		m.Add("Record-Route", route)
	}
	m.Set(sip.Contact, "<sip:"+p.addr.String()+">")
	return sipsocket.WithHeaders(m, headers)
}

func (p *peer) reply(request *sip.Message, status int, headers ...string) *sip.Message {
	return p.send(p.response(request, status, "callee", headers...))
}

func offer(realm string) string {
	return fmt.Sprintf(`Digest realm=%q, nonce=%q, qop="auth"`, realm, sip.NewID())
}

// challenge answers 407, and returns the request as it comes again.
func (p *peer) challenge(request *sip.Message) *sip.Message {
	p.w.t.Helper()
	p.reply(request, 407, "Proxy-Authenticate: "+offer("other.realm"))
	number, method := request.CSeq()
	want := []string{fmt.Sprint(number+1, " ", method)}
	if method == sip.INVITE {
		want = slices.Insert(want, 0, fmt.Sprint(number, " ACK"))
	}
	again := p.expect(want...)
	p.w.contains(again.Header("Proxy-Authorization"), `username="acct", realm="other.realm"`)
	return again
}

// sibling is the CANCEL of an INVITE, or the ACK of its failure.
func sibling(invite *sip.Message, method string) *sip.Message {
	m := invite.Clone()
	number, _ := m.CSeq()
	m.Method = method
	m.SetCSeq(number, method)
	return m
}

// end is one side's state of a dialog.
type end struct {
	*peer
	callID, local, remote, target string
	routes                        []string
}

func (p *peer) asCaller(response *sip.Message) end {
	routes := response.Values("Record-Route")
	slices.Reverse(routes)
	target := response.Address(sip.Contact).URI.String()
	return end{p, response.Get(sip.CallID), response.Get(sip.From), response.Get(sip.To), target, routes}
}

func (p *peer) asCallee(invite *sip.Message) end {
	local := invite.Get(sip.To) + ";tag=callee"
	target := invite.Address(sip.Contact).URI.String()
	return end{p, invite.Get(sip.CallID), local, invite.Get(sip.From), target, invite.Values("Record-Route")}
}

func (e end) build(number uint32, method string, headers ...string) *sip.Message {
	m := &sip.Message{Method: method, URI: e.target}
	m.Set(sip.Via, e.via())
	for _, route := range e.routes {
		m.Add("Route", route)
	}
	m.Set(sip.From, e.local)
	m.Set(sip.To, e.remote)
	m.Set(sip.CallID, e.callID)
	m.SetCSeq(number, method)
	return sipsocket.WithHeaders(m, headers)
}

func (e end) do(number uint32, method string, headers ...string) *sip.Message {
	return e.send(e.build(number, method, headers...))
}

// callOut makes an answered call whose INVITE was challenged once.
func (w *world) callOut(answerHeaders ...string) (pbx, carrier end) {
	w.t.Helper()
	w.pbx.send(w.pbx.request(sip.INVITE))
	invite := w.carrier.challenge(w.carrier.expect("1 INVITE"))
	w.carrier.reply(invite, 200, answerHeaders...)
	pbx = w.pbx.asCaller(w.pbx.expect("200 to 1 INVITE"))
	pbx.do(1, sip.ACK)
	w.carrier.expect("2 ACK")
	return pbx, w.carrier.asCallee(invite)
}

func (w *world) callIn() (pbx, carrier end) {
	w.t.Helper()
	w.carrier.send(w.carrier.request(sip.INVITE))
	invite := w.pbx.expect("1 INVITE")
	w.pbx.reply(invite, 200)
	carrier = w.carrier.asCaller(w.carrier.expect("200 to 1 INVITE"))
	carrier.do(1, sip.ACK)
	w.pbx.expect("1 ACK")
	return w.pbx.asCallee(invite), carrier
}

// pass sends a request from one end to the other, and its 200 back. Each must see the
// From and To that it knows. It returns the CSeq that arrived.
func pass(from, to end, number uint32, method string) uint32 {
	w := from.w
	w.t.Helper()
	from.do(number, method)
	arrived := to.expect(method)
	w.equal(arrived.Get(sip.From)+" "+arrived.Get(sip.To), to.remote+" "+to.local)
	to.reply(arrived, 200)
	response := from.expect(fmt.Sprint("200 to ", number, " ", method))
	w.equal(response.Get(sip.From)+" "+response.Get(sip.To), from.local+" "+from.remote)
	got, _ := arrived.CSeq()
	if method == sip.INVITE {
		from.do(number, sip.ACK)
		to.expect(fmt.Sprint(got, " ACK"))
	}
	return got
}
