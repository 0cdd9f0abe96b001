package transaction

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
)

type expirerFunc func()

func (f expirerFunc) Expire() { f() }

func TestFullQueueDropsMessagesButNoTask(t *testing.T) {
	withRig(t, func(r *rig) {
		packet := transport.Packet{Text: peerRequest(sip.OPTIONS).String(), Flow: overUDP}
		r.loop.Wait(func() {
			for range maxQueued + 3 {
				r.layer.Receive(packet)
			}
			r.loop.Post(func() { r.hear("task") })
		})
		r.loop.Wait(func() {})

		r.wantDropped("overload", 3)
		if len(r.requests) != maxQueued || r.heard[len(r.heard)-1] != "task at 0" {
			t.Errorf("%d requests were handled, want %d and then the task", len(r.requests), maxQueued)
		}
	})
}

func TestOldestCompletedTransactionMakesRoom(t *testing.T) {
	withRig(t, func(r *rig) {
		r.loop.Wait(func() {
			r.loop.Remember(1)
			r.loop.completed.order = slices.Repeat(r.loop.completed.order, maxCompleted)
			r.loop.Remember(2)
			if r.loop.Remembers(1) || !r.loop.Remembers(2) {
				t.Error("the oldest did not give way to the newest")
			}
		})
	})
}

func TestEarlierTimerBringsTheAlarmForwardAndStopEndsIt(t *testing.T) {
	withRig(t, func(r *rig) {
		var late, early Timer
		r.loop.Wait(func() {
			r.loop.Set(&late, time.Minute, expirerFunc(func() { r.hear("late") }))
			r.loop.Set(&early, time.Second, expirerFunc(func() { r.hear("early") }))
		})
		r.sleep(2 * time.Second)
		r.layer.Stop()
		r.receive(peerRequest(sip.OPTIONS), overUDP)

		r.runOut()
		r.wantHeard("early at 1")
	})
}

func TestLoopOutlivesAPanic(t *testing.T) {
	withRig(t, func(r *rig) {
		before := fault.Counts()[string(fault.Edge)]
		var timer Timer
		r.start(sip.BYE, overUDP)
		r.loop.Wait(func() {
			r.loop.Set(&timer, time.Second, expirerFunc(func() { panic("planted in a timer") }))
			panic("planted in a task")
		})

		r.runOut()
		r.wantSent(sip.BYE, capped...)
		r.wantDropped("internal_error", 2)
		if counted := fault.Counts()[string(fault.Edge)] - before; counted != 2 {
			t.Errorf("%d panics were counted against the edge", counted)
		}
	})
}

func TestPanicInTheWireEndsTheTransaction(t *testing.T) {
	for _, plant := range []func(*rig){
		func(r *rig) { r.sendFault = func() error { panic("planted") } },
		func(r *rig) { r.routeFault = func() { panic("planted") } },
	} {
		withRig(t, func(r *rig) {
			plant(r)
			_, err := r.layer.Send(r.t.Context(), newRequest(sip.OPTIONS), overUDP.Remote, edgeAddr)
			if !errors.Is(err, fault.ErrPanic) {
				t.Errorf("got %v", err)
			}
			r.runOut()
		})
	}
}

// steps draws what happens to a transaction. Each is a pause and then one of the choices.
func steps[Choice int | string](t *rapid.T, choices ...Choice) (pauses []time.Duration, chosen []Choice) {
	chosen = rapid.SliceOfN(rapid.SampledFrom(choices), 0, 12).Draw(t, "steps")
	pause := rapid.SampledFrom([]time.Duration{0, 0, 0, 300 * time.Millisecond, 2 * time.Second, 33 * time.Second})
	return rapid.SliceOfN(pause, len(chosen), len(chosen)).Draw(t, "pauses"), chosen
}

func TestClientEndsOnceWhateverComes(t *testing.T) {
	const cancel = 0
	rapid.Check(t, func(rt *rapid.T) {
		method := rapid.SampledFrom([]string{sip.INVITE, sip.BYE}).Draw(rt, "method")
		flow := rapid.SampledFrom([]transport.Flow{overUDP, overTCP}).Draw(rt, "flow")
		pauses, statuses := steps(rt, cancel, sip.StatusTrying, sip.StatusRinging, sip.StatusOK, sip.StatusBusyHere)

		var heard []string
		withRig(t, func(r *rig) {
			client := r.start(method, flow)
			for i, status := range append(statuses, cancel) {
				r.sleep(append(pauses, 0)[i])
				if status == cancel {
					r.loop.Wait(func() { client.Cancel() })
				} else {
					r.answer(method, status)
				}
			}
			r.runOut()
			r.wantDropped("internal_error", 0)
			heard = slices.DeleteFunc(r.heard, func(what string) bool { return strings.HasPrefix(what, "stray") })
		})

		end := slices.IndexFunc(heard, func(what string) bool { return !strings.HasPrefix(what, "1") })
		if end < 0 || end != len(heard)-1 {
			rt.Fatalf("the owner must hear of one end, and then nothing: %q", heard)
		}
	})
}

func TestServerKeepsToItsFirstFinalResponse(t *testing.T) {
	replies := map[string]int{"ring": sip.StatusRinging, "answer": sip.StatusOK, "refuse": sip.StatusBusyHere}
	rapid.Check(t, func(rt *rapid.T) {
		pauses, events := steps(rt, sip.INVITE, sip.ACK, sip.CANCEL, "ring", "answer", "refuse")

		var statuses []int
		withRig(t, func(r *rig) {
			server := r.serve(sip.INVITE, overUDP)
			for i, event := range events {
				r.sleep(pauses[i])
				if status, isReply := replies[event]; isReply {
					r.reply(server, status)
				} else {
					r.receive(peerRequest(event), overUDP)
				}
			}
			r.reply(server, sip.StatusDecline)
			r.runOut()
			r.wantDropped("internal_error", 0)

			for _, sent := range r.sentAs("") {
				if _, method := sent.message.CSeq(); method == sip.INVITE {
					statuses = append(statuses, sent.message.Status)
				}
			}
		})

		changes := slices.Compact(slices.Clone(statuses))
		if slices.IndexFunc(changes, sip.IsFinal) != len(changes)-1 {
			rt.Fatalf("the INVITE got %v", statuses)
		}
	})
}
