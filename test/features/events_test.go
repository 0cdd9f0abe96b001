package features_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/agent/events"
	"pbxmate/test/rig"
	"pbxmate/test/rig/receiver"
)

// story tells the events of the call that came as the nth, one to a line.
func story(crm *receiver.Receiver, nth int) string {
	var calls []string
	stories := map[string]string{}
	for _, e := range crm.Events() {
		if stories[e.Data.Call] == "" {
			calls = append(calls, e.Data.Call)
		}
		words := []string{strings.TrimPrefix(string(e.Type), "call."), e.Data.Extension}
		if d := e.Data.Details; d != nil {
			words = append(words, d.ShownNumber, d.Slot, d.Reason)
		}
		stories[e.Data.Call] += strings.Join(strings.Fields(strings.Join(words, " ")), " ") + "; "
	}

	if nth > len(calls) {
		return ""
	}
	return strings.ReplaceAll(strings.TrimSuffix(stories[calls[nth-1]], "; "), "@a.test", "")
}

func (o *office) heard(crm *receiver.Receiver, nth int, want string) {
	o.Helper()
	defer func() {
		if o.Failed() {
			o.Logf("call %d\n got %s\nwant %s\nnext %s", nth, story(crm, nth), want, story(crm, nth+1))
		}
	}()
	rig.Eventually(o, "the events have come", func() bool { return strings.Contains(story(crm, nth), "ended") })
	if story(crm, nth) != want {
		o.Error("the events differ")
	}
}

func (o *office) describes(e events.Event, want string) {
	o.Helper()
	d := e.Data
	if got := fmt.Sprint(e.Tenant, " ", d.Direction, " ", d.From, ">", d.To, " ", d.Cause, " ", !d.Answered.IsZero()); got != want {
		o.Errorf("got %q, want %q", got, want)
	}
}

func TestEvents(t *testing.T) {
	pbx := startPBX(t)
	run := func(name, tables string, scenario func(*office, *receiver.Receiver)) {
		crm := receiver.Start(t, receiver.Options{})
		pbx.run(t, name, tables+crm.Table(), func(o *office) { scenario(o, crm) })
	}

	run("transfers, a restart and a failover", "[caller_id]\n", func(o *office, crm *receiver.Receiver) {
		ann, ben, cy := o.user("201"), o.user("202"), o.user("203")
		caller, held := o.callIn(bob, ann)
		o.hold(held)
		dialled, atBen := o.consult(ann, ben)
		atBen.Answer(o)
		dialled.WaitHears(o, ben.Tone)
		held.TransferTo(o, dialled)
		atBen.WaitHears(o, bobSays)
		o.heard(crm, 2, "ringing 202; caller_id_changed 202 5550100; answered 202; ended 202")
		if e := crm.Of(events.CallerIDChanged)[0]; e.Data.RelatedCall != crm.Events()[0].Data.Call {
			o.Errorf("the consultation is related to %q", e.Data.RelatedCall)
		}

		o.failOver()
		o.speak(caller, atBen, farewell)
		o.restartAgent()
		atBen.Transfer(o, "203")
		cy.Incoming(o).Answer(o)
		caller.WaitHears(o, cy.Tone)
		caller.Hangup(o)
		o.heard(crm, 1, "ringing 201; answered 201; joined 202; caller_id_changed 202 5550100; ringing 203; answered 203; ended 203")
		o.describes(crm.Await(o, 2, events.CallEnded), "a.test inbound 5550100>a.test-201 normal_clearing true")
		if extra := story(crm, 3); extra != "" {
			o.Errorf("there is a further call: %s", extra)
		}
	})

	run("an outbound call outlives its first leg", "[caller_id]\n", func(o *office, crm *receiver.Receiver) {
		ann, ben := o.user("201"), o.user("202")
		dialled := ann.Dial(o, "5550123")
		outside := o.carrier.Incoming(o)
		outside.Answer(o)
		dialled.WaitHears(o, bobSays)
		dialled.Transfer(o, "202")
		atBen := ben.Incoming(o)
		atBen.Answer(o)
		atBen.WaitHears(o, bobSays)

		o.failOver()
		o.speak(outside, atBen, farewell)
		outside.Hangup(o)
		o.heard(crm, 1, "ringing 201; answered 201; ringing 202; answered 202; ended 202")
		o.describes(crm.Await(o, 1, events.CallEnded), "a.test outbound 201>5550123 normal_clearing true")
	})

	run("a withheld caller is parked and masked", slots+masking+"[caller_id]\n", func(o *office, crm *receiver.Receiver) {
		ann, ben := o.user("201"), o.user("202")
		_, header := o.recorded("X-Record", "call.wav")
		caller := o.park(eve, ann, "*771", header, "Privacy: id", "P-Asserted-Identity: <sip:5550199@carrier.test>")
		o.retrieves(ben, "*771", caller, anonymous)
		crm.Await(o, 1, events.CallJoined)
		o.command("mask", "--call", caller.ID())
		o.command("unmask", "--call", caller.ID())
		caller.Hangup(o)
		o.heard(crm, 1, "ringing 201; answered 201; parked 201 *771; unparked 202 *771 retrieved; joined 202; masked 202; unmasked 202; ended 202")

		text, _ := json.Marshal(crm.Events())
		if strings.Contains(string(text), eve.Number) || strings.Contains(string(text), "Eve") || !crm.Events()[0].Data.Withheld {
			o.Errorf("the number is not withheld: %s", text)
		}
	})

	run("a parked caller times out, and gives up", slots+"timeout = \"10s\"\n", func(o *office, crm *receiver.Receiver) {
		ann := o.user("201")
		caller := o.park(bob, ann, "*771")
		back := ann.Incoming(o)
		back.Answer(o)
		caller.WaitHears(o, ann.Tone)
		back.Transfer(o, "*780")
		crm.Await(o, 2, events.CallParked)
		caller.Hangup(o)
		o.heard(crm, 1, "ringing 201; answered 201; parked 201 *771; unparked 201 *771 timed_out; ringing 201; answered 201; "+
			"parked 201 *780; unparked 201 *780 left; ended 201")
	})

	run("missed, through a loopback, and at a menu", "[caller_id]\n", func(o *office, crm *receiver.Receiver) {
		ann := o.user("201@b.test")
		missed := o.outsider(bob).Dial(o, "b.test-302")
		ann.Incoming(o)
		missed.WaitRinging(o)
		missed.Cancel(o)
		o.heard(crm, 1, "ringing 201@b.test; ended 201@b.test")
		o.describes(crm.Await(o, 1, events.CallEnded), "b.test inbound 5550100>b.test-302 originator_cancel false")

		caller := o.outsider(bob).Call(o, "a.test-400")
		crm.Await(o, 1, events.CallAnswered)
		o.agent.Signal(syscall.SIGSTOP)
		o.relay.Cut()
		caller.Hangup(o)
		time.Sleep(500 * time.Millisecond) // FreeSWITCH lists its channels late
		o.agent.Signal(syscall.SIGCONT)
		o.heard(crm, 2, "answered; ended")
		o.describes(crm.Await(o, 2, events.CallEnded), "a.test inbound 5550100>a.test-400 unknown true")
	})
}
