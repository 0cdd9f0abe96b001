package media

import (
	"log/slog"
	"testing"
)

func address(t *testing.T, text string) (a Address) {
	t.Helper()
	if err := a.UnmarshalText([]byte(text)); err != nil {
		t.Fatal(err)
	}
	return a
}

func TestAddresses(t *testing.T) {
	for text, want := range map[string]string{
		" UDP:Relay.Example:2223 ": "udp:relay.example:2223", //nolint:gocritic // typed with spaces
		"udp:192.0.2.5":            "udp:192.0.2.5:22222",
		"udp6:[2001:db8::5]:2223":  "udp6:[2001:db8::5]:2223",
		"udp6:::1:2223":            "udp6:[::1]:2223",
	} {
		if got := address(t, text).String(); got != want {
			t.Errorf("%q reads as %q", text, got)
		}
	}

	for _, text := range []string{"", "udp:", "127.0.0.1:2223", "tcp:127.0.0.1:2223", "udp:host:99999", "udp:a b:1"} {
		if new(Address).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q is taken", text)
		}
	}
}

// Calls that are up hold these tickets, so what they mean must never change.
func TestStoredTicketsNameTheSameSession(t *testing.T) {
	pool := NewPool(slog.New(slog.DiscardHandler))
	pool.Configure([]Settings{{Address: address(t, "udp:127.0.0.1:2223"), Weight: new(1)}})

	for ticket, want := range map[Ticket]struct {
		policy policy
		callID string
		late   bool
	}{
		"r4qf2p":    {mustRelay, "abc", false},
		"d4qf2p-":   {mayDirect, "abc", true},
		"s4qf2p10-": {mustSecure, "abc;2s.10", true},
	} {
		s := pool.NewCall("abc", 100, false, nil).Session(ticket, nil)
		key := sessionKey{callID: want.callID, tags: [2]string{"pbx-2s", "carrier-2s"}}
		if s.relay == nil || s.policy != want.policy || s.key != key || s.Ticket().ForInvite(!want.late) != ticket {
			t.Errorf("%s opens as %+v", ticket, s)
		}
	}
}

func TestRelaysAreChosenByWeightAndThenFromSetZero(t *testing.T) {
	pool := NewPool(slog.New(slog.DiscardHandler))
	pool.Configure([]Settings{
		{Address: address(t, "udp:spare"), Set: 1, Weight: new(0)},
		{Address: address(t, "udp:small"), Set: 1, Weight: new(1)},
		{Address: address(t, "udp:large"), Set: 1, Weight: new(3)},
		{Address: address(t, "udp:off"), Set: 1, Weight: new(9), Disabled: true},
		{Address: address(t, "udp:default"), Weight: new(1)},
	})
	members := pool.table.Load().members
	spare, small, large, fallback := members[0].relay, members[1].relay, members[2].relay, members[4].relay

	counts := map[*relay]int{}
	for range 10_000 {
		counts[pool.choose(1, nil)]++
	}
	if len(counts) != 2 || counts[large] < 7000 || counts[small] < 2000 {
		t.Errorf("the shares are %d and %d, of %d relays", counts[small], counts[large], len(counts))
	}

	large.setState(Down, "a test")
	var tried []*relay
	for _, want := range []*relay{small, spare, fallback, nil} {
		if got := pool.choose(1, tried); got != want {
			t.Fatalf("after %d relays, the choice is %+v", len(tried), got)
		}
		tried = append(tried, want)
	}
}

func TestFiguresAreReadForEachSide(t *testing.T) {
	const reply = "d4:SSRCd1:7d15:cumulative lossi4e11:average MOSd3:MOSi43e6:jitteri2e11:packet lossi1eeee" +
		"4:tagsd1:pd6:mediasld7:streamsld4:SSRCi7e5:statsd7:packetsi90e5:bytesi900eeed5:statsd7:packetsi5eeeeeee" +
		"1:cd6:mediasld7:streamsld5:statsd7:packetsi0eeed5:statsd7:packetsi5eeeeeeeee"

	report := Report{}.withFigures(reply, sessionKey{tags: [2]string{"p", "c"}})
	quality := Quality{Lost: 4, LossPercent: 1, JitterMS: 2, MOS: 4.3}
	if !report.OneWay || report.FromPBX.Packets != 90 || *report.FromPBX.Quality != quality || *report.FromCarrier != (Stream{}) {
		t.Errorf("%+v: %+v, %+v", report, report.FromPBX, report.FromCarrier)
	}
}
