package vrrp

import (
	"encoding/hex"
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"

	"pbxmate/ha/election"
	"pbxmate/ha/ipsocket"
)

var (
	floating = []netip.Addr{netip.MustParseAddr("192.0.2.10")}
	path4    = Path{netip.MustParseAddr("192.0.2.11"), groupIPv4}
	path6    = Path{netip.MustParseAddr("fe80::11"), groupIPv6}
	version2 = Router{Version: 2, ID: 15, Interval: time.Second, Addresses: floating, Password: "secret"}
	version3 = Router{Version: 3, ID: 15, Interval: 100 * time.Millisecond, Addresses: floating}
	ipv6     = Router{Version: 3, ID: 15, Interval: time.Second, Addresses: []netip.Addr{netip.MustParseAddr("2001:db8::10")}}
)

func TestTheRFC9568ChecksumIsSentOnRequestAndAlwaysAccepted(t *testing.T) {
	plain := version3
	plain.PlainChecksum = true
	packet := plain.MarshalAdvert(100, path4)
	// 310f + 6401 + 000a + c000 + 020a = 5725 with its carry, whose complement is a8da.
	if got, want := hex.EncodeToString(packet), "310f6401000aa8dac000020a"; got != want {
		t.Errorf("the advert is %s, want %s", got, want)
	}
	if _, drop := version3.ParseAdvert(packet, path4); drop != "" {
		t.Errorf("it was dropped for its %s", drop)
	}
}

func TestVersion2MustAgreeOnPasswordAndInterval(t *testing.T) {
	for want, changes := range map[Drop][]func(*Router){
		DropPassword: {func(r *Router) { r.Password = "other" }, func(r *Router) { r.Password = "" }},
		DropInterval: {func(r *Router) { r.Interval *= 2 }},
		"":           {func(r *Router) { r.Addresses = append([]netip.Addr{path4.From}, floating...) }},
	} {
		for _, change := range changes {
			other := version2
			change(&other)
			if _, got := version2.ParseAdvert(other.MarshalAdvert(100, path4), path4); got != want {
				t.Errorf("%+v is dropped for %q, want %q", other, got, want)
			}
		}
	}
}

func TestOnlyPeersOrNeighboursAreHeard(t *testing.T) {
	packet, here := version3.MarshalAdvert(100, path4), Local{Interface: 2}
	for _, c := range []struct {
		peers       []netip.Addr
		device, ttl int
		want        Drop
	}{
		{nil, 2, 255, ""}, {nil, 3, 255, DropInterface}, {nil, 2, 254, DropTTL},
		{[]netip.Addr{path4.From}, 3, 250, ""}, {floating, 2, 255, DropSource},
	} {
		transport := Transport{router: version3, peers: c.peers}
		if got := transport.inspect(packet, ipsocket.Header{From: path4.From, To: path4.To, Interface: c.device, TTL: c.ttl}, here, false); got.Drop != c.want {
			t.Errorf("%+v is dropped for %q", c, got.Drop)
		}
	}
}

func TestAHelloSurvivesTheWireAndAFlippedBitOfItsAdvertDoesNot(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		router, path := rapid.SampledFrom([]Router{version2, version3, ipv6}).Draw(t, "router"), path4
		if router.Addresses[0].Is6() {
			path = path6
		}
		hello := election.Hello{
			State: rapid.SampledFrom(helloStates).Draw(t, "state"), Priority: rapid.Uint8().Draw(t, "priority"),
			Term: rapid.Uint64Max(1<<62).Draw(t, "term"), SeesLease: rapid.Bool().Draw(t, "sees"),
			Database: election.Database(rapid.IntRange(0, 2).Draw(t, "database")), OldTokensOnly: rapid.Bool().Draw(t, "old"),
		}
		hello.Offering = hello.State == election.Master && rapid.Bool().Draw(t, "offering")
		packet := router.MarshalHello(hello, path)
		if got, advert, drop := router.ParseHello(packet, path); got != hello || advert.Interval != router.Interval || drop != "" {
			t.Fatalf("read %+v and %+v, dropped for %q", got, advert, drop)
		}
		packet[rapid.IntRange(helloBytes, len(packet)-1).Draw(t, "byte")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if _, _, drop := router.ParseHello(packet, path); drop == "" {
			t.Fatal("a damaged hello was taken")
		}
	})
}

func FuzzParse(f *testing.F) {
	routers := []struct {
		Router
		path Path
	}{{version2, path4}, {version3, path4}, {ipv6, path6}}
	for _, r := range routers {
		f.Add(r.MarshalAdvert(100, r.path))
		f.Add(r.MarshalHello(election.Hello{State: election.Master}, r.path))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		for _, r := range routers {
			advert, drop := r.ParseAdvert(packet, r.path)
			_, inHello, helloDrop := r.ParseHello(packet, r.path)
			if drop == "" && advert.Interval <= 0 || helloDrop == "" && inHello.Interval <= 0 {
				t.Fatal("an advert without an interval was taken")
			}
		}
	})
}
