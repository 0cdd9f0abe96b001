package trace

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

var flow = transport.Flow{
	Local:  netip.MustParseAddrPort("127.0.0.1:5070"),
	Remote: sip.Endpoint{Addr: netip.MustParseAddrPort("127.0.0.1:5060"), Transport: sip.UDP},
}

func request(method, callID, number string) string {
	return fmt.Sprintf("%[1]s sip:%[3]s@a SIP/2.0\r\nVia: SIP/2.0/UDP b\r\nFrom: <sip:201@b>\r\nTo: <sip:%[3]s@a>\r\nCall-ID: %[2]s\r\nCSeq: 1 %[1]s\r\nX: %[4]s\r\n\r\n",
		method, callID, number, strings.Repeat("x", 600))
}

func (r *Recorder) request(method, callID, number string) {
	r.Record(Received, flow, callID, request(method, callID, number))
}

func (r *Recorder) flood(bytes int) {
	text := request("INVITE", "other", "9")
	for range bytes / len(text) {
		r.Record(Sent, flow, "other", text)
	}
}

func TestFailuresOutliveGoodCalls(t *testing.T) {
	var r Recorder
	r.request("INVITE", "good", "1")
	r.request("INVITE", "bad", "2")
	r.Keep("bad")
	r.flood(chunkBytes)
	r.request("ACK", "bad", "2")
	for range 10 {
		r.flood(DefaultMemory / 3)
		if got := r.Call("bad"); len(got) != 2 || got[0].Summary != "INVITE" || got[1].Summary != "ACK" {
			t.Fatalf("the failed call has %d messages", len(got))
		}
	}
	if good, other := len(r.Call("good")), len(r.Call("other")); good != 0 || other != maxLadder {
		t.Errorf("the old call has %d messages, and the endless one %d", good, other)
	}
}

func TestFollowerChoosesWholeCalls(t *testing.T) {
	for _, c := range []struct {
		filter Filter
		want   string
	}{
		{Filter{}, "INVITE a,INVITE b,INVITE c,OPTIONS p,BYE a,BYE b,BYE c"},
		{Filter{Trunk: "one"}, "INVITE a,INVITE c,OPTIONS p,BYE a,BYE c"},
		{Filter{Number: "555"}, "INVITE a,INVITE b,BYE a,BYE b"},
		{Filter{Trunk: "one", Number: "555"}, "INVITE a,BYE a"},
		{Filter{Number: "xxx"}, ""},
	} {
		synctest.Test(t, func(t *testing.T) {
			var r Recorder
			r.request("INVITE", "before", "15550")
			c.filter.Claims = func(p Packet) bool { return p.Method() == "OPTIONS" }
			f := r.Follow(c.filter)
			for _, call := range [][3]string{{"a", "15550", "one"}, {"b", "15551", "two"}, {"c", "777", "one"}} {
				r.request("INVITE", call[0], call[1])
				r.Label(call[0], call[2])
			}
			r.request("OPTIONS", "p", "0")
			for _, id := range []string{"a", "b", "c"} {
				r.request("BYE", id, "0")
			}
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			var got []string
			for ctx.Err() == nil {
				packets, _, _ := f.Next(ctx)
				for _, p := range packets {
					got = append(got, p.Method()+" "+p.Message().CallID)
				}
			}
			if strings.Join(got, ",") != c.want {
				t.Errorf("trunk %q, number %q: got %v, want %s", c.filter.Trunk, c.filter.Number, got, c.want)
			}
		})
	}
}

func TestSlowFollowerIsToldWhatItLost(t *testing.T) {
	var r Recorder
	f := r.Follow(Filter{})
	r.flood(3 * DefaultMemory)
	var read, lost uint64
	for f.serial < r.serial {
		packets, gap, _ := f.Next(t.Context())
		read, lost = read+uint64(len(packets)), lost+gap
	}
	if read+lost != r.serial || lost < read {
		t.Errorf("read %d and lost %d of %d", read, lost, r.serial)
	}
}

func TestBinaryBodySurvives(t *testing.T) {
	var r Recorder
	text := request("INVITE", "a", "1") + "\x01\xff\x00"
	r.Record(Sent, flow, "a", text)
	if got := r.Call("a")[0].Raw; !slices.Equal(got, []byte(text)) {
		t.Errorf("got %q", got)
	}
}

func BenchmarkRecord(b *testing.B) {
	var r Recorder
	text := request("INVITE", "a", "1")
	for b.Loop() {
		r.Record(Sent, flow, "a-call-id@example", text)
	}
}
