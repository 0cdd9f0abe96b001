package ban

import (
	"log/slog"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"pbxmate/internal/conf"
)

var peer, stranger = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("203.0.113.1")

func newList(settings Settings) *List {
	_ = conf.Check(settings.Validate) // for the defaults
	return New(settings, func(addr netip.Addr) bool { return addr == peer }, slog.New(slog.DiscardHandler))
}

func TestABanNeedsQuickRefusalsAndEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newList(Settings{Refusals: 3})
		for range 10 {
			if time.Sleep(31 * time.Second); l.CountRefusal(stranger) {
				t.Fatal("slow refusals made a ban")
			}
		}
		if l.CountRefusal(stranger) || !l.CountRefusal(stranger) {
			t.Fatal("the third in a minute did not make a ban")
		}
		if time.Sleep(10*time.Minute - time.Second); !l.CountRefusal(stranger) {
			t.Fatal("the ban ended early")
		}
		if time.Sleep(time.Second); l.CountRefusal(stranger) || l.Status() != (Status{Bans: 1, Dropped: 2}) {
			t.Fatal("the ban did not end:", l.Status())
		}
	})
}

func TestTheListIsBoundedAndNeverHoldsAPeer(t *testing.T) {
	never := conf.Network{Prefix: netip.MustParsePrefix("192.0.2.8/30")}
	rapid.Check(t, func(t *rapid.T) {
		l := newList(Settings{Refusals: 2, MaxEntries: 4, Never: []conf.Network{never}})
		for _, host := range rapid.SliceOfN(rapid.ByteMax(15), 50, 200).Draw(t, "hosts") {
			l.CountRefusal(netip.AddrFrom16(netip.AddrFrom4([4]byte{192, 0, 2, host}).As16()))
			if len(l.banned) > 4 || len(l.suspects) > 4 {
				t.Fatalf("%d bans and %d suspects", len(l.banned), len(l.suspects))
			}
			for addr := range l.banned {
				if addr == peer || never.Contains(addr) || !addr.Is4() {
					t.Fatalf("%s is banned", addr)
				}
			}
		}
	})
}
