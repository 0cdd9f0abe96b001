package webhook

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"pbxmate/agent/events"
)

func event(sequence, call int) *events.Event {
	return &events.Event{ID: events.ID{Sequence: uint64(sequence)}, Data: events.Data{Call: strconv.Itoa(call)}}
}

// deliver sends all that the queue allows at one moment.
func deliver(q *queue, now time.Time, most int, accepts func(*events.Event) bool) (delivered []int, attempts int) {
	q.advance(now)
	for lanes := q.take(most); len(lanes) > 0; lanes = q.take(most) {
		for _, l := range lanes {
			attempts++
			if e := l.events[0]; accepts(e) {
				delivered = append(delivered, int(e.ID.Sequence))
				q.succeed()
				q.finish(l)
			} else {
				q.fail(l, now)
			}
		}
	}
	return delivered, attempts
}

const tick = 100 * time.Millisecond

func TestAfterAMinuteOfFailuresAllComeInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q, start := newQueue(), time.Unix(0, 0)
		every := rapid.IntRange(1, 700).Draw(t, "ticks between events")
		var want, got []int
		attempts := 0

		for i := range 720 {
			if i%every == 0 && i < 650 {
				q.add(event(i, rapid.IntRange(0, 30).Draw(t, "call")))
				want = append(want, i)
			}
			delivered, tried := deliver(q, start.Add(time.Duration(i)*tick), 1, func(*events.Event) bool { return i >= 600 })
			got = append(got, delivered...)
			attempts += tried - len(delivered)
		}

		if !slices.Equal(got, want) || attempts > 60*mostFailures || len(q.lanes) > 0 {
			t.Fatalf("after %d failures got %v, want %v", attempts, got, want)
		}
	})
}

func TestRetriesBackOff(t *testing.T) {
	q := newQueue()
	q.add(event(1, 1))

	var tried []int
	for second := range 40 {
		if _, attempts := deliver(q, time.Unix(int64(second), 0), 1, func(*events.Event) bool { return false }); attempts > 0 {
			tried = append(tried, second)
		}
	}
	if want := []int{0, 1, 3, 7, 15, 25, 35}; !slices.Equal(tried, want) {
		t.Errorf("tried at %v, want %v", tried, want)
	}
}

func TestRefusedEventsHoldBackOnlyTheirOwnCalls(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q, start := newQueue(), time.Unix(0, 0)
		most := rapid.IntRange(1, 8).Draw(t, "batch")
		refused := rapid.IntRange(1, 40).Draw(t, "calls whose first event is refused")
		for call := range refused {
			q.add(event(call, call))
		}

		want, got, callOf := map[int][]int{}, map[int][]int{}, map[int]int{}
		for i := 100; i < 300; i++ {
			if i < 200 {
				call := rapid.IntRange(0, 60).Draw(t, "call")
				q.add(event(i, call))
				callOf[i] = call
				want[call] = append(want[call], i)
			}
			delivered, _ := deliver(q, start.Add(time.Duration(i)*tick), most, func(e *events.Event) bool { return e.ID.Sequence >= 100 })
			for _, sequence := range delivered {
				got[callOf[sequence]] = append(got[callOf[sequence]], sequence)
			}
		}

		for call := range want {
			if call < refused {
				want[call] = nil
			}
			if !slices.Equal(got[call], want[call]) {
				t.Fatalf("call %d got %v, want %v", call, got[call], want[call])
			}
		}
	})
}

func TestResponses(t *testing.T) {
	const ok = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
	r := newResponseReader(strings.NewReader(ok + ok + "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204 No Content\r\n\r\n" +
		"HTTP/1.1 500 Oops\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n" + ok + "HTTP/1.0 202 Accepted\r\n\r\nrest"))

	for _, want := range []response{{200, false}, {200, false}, {204, false}, {500, false}, {200, false}, {202, true}} {
		if got, err := r.read(); got != want || err != nil {
			t.Fatalf("got %v and %v, want %v", got, err, want)
		}
	}
}

// FuzzResponses checks that remembering the last response changes nothing.
func FuzzResponses(f *testing.F) {
	f.Add("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")
	f.Fuzz(func(t *testing.T, text string) {
		quick, plain := newResponseReader(strings.NewReader(text+text)), newResponseReader(strings.NewReader(text+text))
		for {
			plain.lastText = nil
			got, _ := quick.read()
			want, err := plain.read()
			if got != want {
				t.Fatalf("got %v, want %v", got, want)
			}
			if err != nil || want.isLast {
				return
			}
		}
	})
}
