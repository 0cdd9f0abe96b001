package ban

import (
	"context"
	"log/slog"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
)

var peer, stranger = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("203.0.113.1")

func newList(settings Settings) *List {
	_ = conf.Check(settings.Validate) // for the defaults
	return New(settings, func(addr netip.Addr) bool { return addr == peer }, slog.New(slog.DiscardHandler))
}

func TestABanNeedsQuickRefusalsAndEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newList(Settings{Refusals: 3})
		expect := func(after time.Duration, want bool, complaint string) {
			t.Helper()
			time.Sleep(after)
			banned := l.CountRefusal(stranger)
			if banned != want {
				t.Fatal(complaint)
			}
		}

		for range 10 {
			expect(31*time.Second, false, "slow refusals made a ban")
		}
		expect(0, false, "the third in a minute was not answered")
		expect(0, true, "the third in a minute did not make a ban")
		expect(10*time.Minute-time.Second, true, "the ban ended early")
		expect(time.Second, false, "the ban did not end")

		if l.Status() != (Status{Bans: 1, Dropped: 2}) {
			t.Fatal(l.Status())
		}
	})
}

func TestAPanicRestartsTheSharingAndLeavesNoLockHeld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newList(Settings{Refusals: 1})
		l.Share(nil, "bans") // each use of this client panics
		before := fault.Counts()[string(fault.Edge)]

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		l.Run(ctx)
		if panics := fault.Counts()[string(fault.Edge)] - before; panics < 2 {
			t.Errorf("it ran %d times", panics)
		}

		l.CountRefusal(stranger)
		l.isPeer = func(netip.Addr) bool { panic("planted") }
		err := fault.Edge.Contain(l.log, func() { l.Bans() })
		unlocked := l.mu.TryLock()
		if err == nil || !unlocked {
			t.Errorf("error %v, unlocked %v", err, unlocked)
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
