package resolve

import (
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
	"pgregory.net/rapid"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
)

// zone stands in for the network.
type zone struct {
	mu      sync.Mutex
	records []dns.RR
	silent  map[netip.AddrPort]bool
	refused []uint16
	queries int
}

var first, second = netip.MustParseAddrPort("127.0.0.1:1"), netip.MustParseAddrPort("127.0.0.1:2")

func (z *zone) set(t *testing.T, text string) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.records = nil
	parser := dns.NewZoneParser(strings.NewReader("$TTL 60\n"+text), "test.", "")
	for record, ok := parser.Next(); ok; record, ok = parser.Next() {
		z.records = append(z.records, record)
	}
	if parser.Err() != nil {
		t.Fatal(parser.Err())
	}
}

func (z *zone) silence(servers ...netip.AddrPort) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.silent = map[netip.AddrPort]bool{}
	for _, server := range servers {
		z.silent[server] = true
	}
}

func (z *zone) exchange(query *dns.Msg, server netip.AddrPort, timeout time.Duration) (*dns.Msg, error) {
	z.mu.Lock()
	z.queries++
	records, silent := z.records, z.silent[server]
	z.mu.Unlock()
	if silent {
		time.Sleep(timeout)
		return nil, os.ErrDeadlineExceeded
	}
	time.Sleep(time.Millisecond)
	reply, q := new(dns.Msg).SetReply(query), query.Question[0]
	if slices.Contains(z.refused, q.Qtype) {
		return reply.SetRcode(query, dns.RcodeRefused), nil
	}
	for _, record := range records {
		if alias, ok := record.(*dns.CNAME); ok && alias.Hdr.Name == q.Name {
			reply.Answer, q.Name = append(reply.Answer, record), alias.Target
		} else if record.Header().Name == q.Name && record.Header().Rrtype == q.Qtype {
			reply.Answer = append(reply.Answer, record)
		}
	}
	return reply, nil
}

func newResolver(t *testing.T, text string) (*Resolver, *zone) {
	z, r := new(zone), New(Settings{DNSServers: []netip.AddrPort{first, second}})
	z.set(t, text)
	r.dns.exchange, r.dns.system.hostsFile, r.dns.system.resolvConf = z.exchange, "", ""
	return r, z
}

func parse(t *testing.T, text string) sip.URI {
	uri, err := sip.ParseURI(text)
	if err != nil {
		t.Fatal(err)
	}
	return uri
}

func expect(t *testing.T, r *Resolver, uri, want string) {
	t.Helper()
	endpoints, err := r.Resolve(t.Context(), parse(t, uri))
	got := strings.Trim(fmt.Sprint(endpoints), "[]")
	if err != nil {
		got = err.Error()
	}
	if got != want {
		t.Errorf("%s leads to %q, want %q", uri, got, want)
	}
}

const carrier = `
full NAPTR 20 10 "S" "SIP+D2U" "" _sip._udp.full
full NAPTR 10 10 "s" "SIPS+D2T" "" _sips._tcp.full
full NAPTR 5 10 "s" "SIP+D2S" "" _sip._sctp.full
_sips._tcp.full SRV 0 0 5061 a
_sip._udp.full SRV 20 0 5062 b
_sip._udp.full SRV 10 0 5060 a
_sip._udp.full SRV 15 0 5060 missing
full A 10.0.0.9
_sip._tcp.stream SRV 0 0 5070 a
_sip._udp.closed SRV 0 0 0 .
closed A 10.0.0.9
alias CNAME a
blocked A 0.0.0.0
a A 10.0.0.1
b A 10.0.0.2
b AAAA fd00::2
`

func TestRFC3263(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := newResolver(t, carrier)
		for uri, want := range map[string]string{
			"sip:FULL.test":               "tls:10.0.0.1:5061 udp:10.0.0.1:5060 udp:10.0.0.2:5062 udp:[fd00::2]:5062",
			"sips:full.test":              "tls:10.0.0.1:5061",
			"sip:full.test;transport=udp": "udp:10.0.0.1:5060 udp:10.0.0.2:5062 udp:[fd00::2]:5062",
			"sip:full.test;transport=tcp": "tcp:10.0.0.9:5060",
			"sip:full.test:5080":          "udp:10.0.0.9:5080",
			"sip:stream.test":             "tcp:10.0.0.1:5070",
			"sip:a.test;transport=tls":    "tls:10.0.0.1:5061",
			"sip:alias.test.":             "udp:10.0.0.1:5060",
			"sip:[fd00::7];transport=tcp": "tcp:[fd00::7]:5060",
			"sip:localhost":               "udp:127.0.0.1:5060 udp:[::1]:5060",
			"sip:closed.test":             "resolve closed.test: DNS has no address for it",
			"sip:blocked.test":            "resolve blocked.test: DNS has no address for it",
		} {
			expect(t, r, uri, want)
		}
		if endpoints, _ := r.Cached(parse(t, "sips:full.test")); endpoints[0].Name != "full.test" {
			t.Errorf("the certificate is checked for %q", endpoints[0].Name)
		}
	})
}

func TestCachedForTheShortestTTL(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const uri = "sip:c.test;transport=udp"
		r, z := newResolver(t, "_sip._udp.c SRV 0 0 5060 a\na 20 A 10.0.0.1")
		if _, ok := r.Cached(parse(t, uri)); ok {
			t.Error("cached before it was asked for")
		}
		var callers sync.WaitGroup
		for range 50 {
			callers.Go(func() { expect(t, r, uri, "udp:10.0.0.1:5060") })
		}
		callers.Wait()
		z.set(t, "_sip._udp.c SRV 0 0 5060 a\na 20 A 10.0.0.2")
		time.Sleep(19 * time.Second)
		expect(t, r, uri, "udp:10.0.0.1:5060")
		if z.queries != 3 {
			t.Errorf("%d queries, want one each of SRV, A and AAAA", z.queries)
		}
		time.Sleep(2 * time.Second)
		if _, ok := r.Cached(parse(t, uri)); ok {
			t.Error("cached past its TTL")
		}
		expect(t, r, uri, "udp:10.0.0.2:5060")
	})
}

func TestOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, z := newResolver(t, carrier)
		z.silence(first)
		expect(t, r, "sip:stream.test", "tcp:10.0.0.1:5070")
		z.silence(first, second)
		for range 3 {
			time.Sleep(time.Hour)
			asked := time.Now()
			expect(t, r, "sip:stream.test", "tcp:10.0.0.1:5070")
			if waited := time.Since(asked); waited > time.Second {
				t.Errorf("a call waited %v for an answer that was known", waited)
			}
		}
		expect(t, r, "sip:b.test:5060", "resolve b.test: DNS server 127.0.0.1:2: i/o timeout")
		time.Sleep(time.Hour)
		z.silence()
		z.set(t, "")
		expect(t, r, "sip:stream.test", "resolve stream.test: DNS has no address for it")
	})
}

func TestServerThatAnswersOnlyA(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, z := newResolver(t, carrier)
		z.refused = []uint16{dns.TypeNAPTR, dns.TypeSRV, dns.TypeAAAA}
		expect(t, r, "sip:b.test", "udp:10.0.0.2:5060")
	})
}

func TestSystemFiles(t *testing.T) {
	hosts, resolvConf := filepath.Join(t.TempDir(), "hosts"), filepath.Join(t.TempDir(), "resolv.conf")
	for path, text := range map[string]string{hosts: "# a\n10.1.1.1 pbx Full.test # b\nbad line\n", resolvConf: "nameserver 127.0.0.1\nsearch test\n"} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	r, _ := newResolver(t, carrier)
	r.dns.servers, r.dns.system.hostsFile, r.dns.system.resolvConf = nil, hosts, resolvConf
	expect(t, r, "sip:full.test", "udp:10.1.1.1:5060")
	expect(t, r, "sip:a:5080", "udp:10.0.0.1:5080")
}

func TestSRVWeights(t *testing.T) {
	r, _ := newResolver(t, "_sip._udp.w SRV 0 30 1 a\n_sip._udp.w SRV 0 10 2 a\n_sip._udp.w SRV 1 99 3 a\na A 10.0.0.1")
	heavyFirst := 0
	for range 4000 {
		endpoints, err := r.Resolve(t.Context(), parse(t, "sip:w.test"))
		if err != nil || len(endpoints) != 3 || endpoints[2].Addr.Port() != 3 {
			t.Fatal(endpoints, err)
		}
		if endpoints[0].Addr.Port() == 1 {
			heavyFirst++
		}
	}
	if heavyFirst < 2800 || heavyFirst > 3200 { // seven standard deviations
		t.Errorf("first %d times in 4000, want about 3000", heavyFirst)
	}
}

func TestShuffleKeepsEveryItem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		weights := rapid.SliceOf(rapid.IntRange(0, 3)).Draw(t, "weights")
		drawn := slices.Clone(weights)
		Shuffle(drawn, func(weight int) int { return weight })
		if zero := slices.Index(drawn, 0); zero >= 0 && slices.Max(drawn[zero:]) > 0 {
			t.Fatalf("one without weight comes early in %v", drawn)
		}
		slices.Sort(drawn)
		slices.Sort(weights)
		if !slices.Equal(drawn, weights) {
			t.Fatalf("%v became %v", weights, drawn)
		}
	})
}

func FuzzParseHosts(f *testing.F) {
	f.Add("127.0.0.1 a b # c\n::ffff:10.0.0.1\td\n")
	f.Fuzz(func(t *testing.T, text string) {
		for name, addrs := range parseHosts(text) {
			if !addrs[0].IsValid() || strings.Contains(name, "#") {
				t.Fatal(name, addrs)
			}
		}
	})
}

func TestAPanicIsLikeAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, z := newResolver(t, carrier)
		r.SetLog(slog.New(slog.DiscardHandler))
		expect(t, r, "sip:a.test:5060", "udp:10.0.0.1:5060")

		time.Sleep(time.Hour)
		r.dns.exchange = func(*dns.Msg, netip.AddrPort, time.Duration) (*dns.Msg, error) { panic("planted") }
		expect(t, r, "sip:a.test:5060", "udp:10.0.0.1:5060")
		expect(t, r, "sip:full.test:5060", "resolve full.test: "+fault.ErrPanic.Error())

		time.Sleep(failureTTL)
		r.dns.exchange = z.exchange
		expect(t, r, "sip:full.test:5060", "udp:10.0.0.9:5060")
	})
}
