package features_test

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig/phone"
)

var anonymous = phone.Party{Name: "Anonymous", Number: "anonymous"}

func TestCallerID(t *testing.T) {
	pbx := startPBX(t)
	const on = "[caller_id]\n"

	pbx.run(t, "second attempt and a chain", on, func(o *office) {
		o.replayed()
		ann, ben, cy := o.user("201"), o.user("202"), o.user("203")
		caller, held := o.callIn(bob, ann)
		o.hold(held)
		first, ringing := o.consult(ann, cy)
		o.shows(ringing, bob)
		first.WaitRinging(o)
		first.Cancel(o)

		second, atBen := o.consult(ann, ben)
		o.shows(atBen, bob)
		atBen.Answer(o)
		second.WaitHears(o, ben.Tone)
		held.TransferTo(o, second)
		atBen.WaitHears(o, bobSays)
		o.comesToShow(atBen, bob)

		o.hold(atBen)
		third, atCy := o.consult(ben, cy)
		o.shows(atCy, bob)
		atCy.Answer(o)
		third.WaitHears(o, cy.Tone)
		atBen.TransferTo(o, third)
		caller.WaitHears(o, cy.Tone)
		o.listen(atCy, time.Second)
		o.shows(atCy, bob)
	})

	pbx.run(t, "completed while ringing", on+`name_template = "{name} via {by_number}"`, func(o *office) {
		o.replayed()
		ann, ben := o.user("201"), o.user("202")
		_, held := o.callIn(bob, ann)
		o.hold(held)
		dialled, ringing := o.consult(ann, ben)
		o.shows(ringing, phone.Party{Name: "Bob Caller via 201", Number: bob.Number})
		dialled.WaitRinging(o)
		held.TransferTo(o, dialled)
		held.WaitEnded(o)
		ringing.Answer(o)
		ringing.WaitHears(o, bobSays)
		o.comesToShow(ringing, bob)
	})

	pbx.run(t, "both displays after an inside transfer", on+`name_template = "{by_name}: {name}"`, func(o *office) {
		ann, ben, cy := o.user("201"), o.user("202"), o.user("203")
		held, atCy := o.consult(ann, cy)
		atCy.Answer(o)
		held.WaitHears(o, cy.Tone)
		o.hold(held)
		dialled, atBen := o.consult(ann, ben)
		o.shows(atBen, phone.Party{Name: "User 201: User 203", Number: "203"})
		atBen.Answer(o)
		dialled.WaitHears(o, ben.Tone)
		held.TransferTo(o, dialled)
		o.comesToShow(atBen, colleague("203"))
		o.comesToShow(atCy, colleague("202"))

		atBen.Transfer(o, "201")
		ann.Incoming(o).Answer(o)
		o.comesToShow(atCy, colleague("201"))
	})

	pbx.run(t, "ring group and outside numbers", on, func(o *office) {
		ann, ben, cy := o.user("201"), o.user("202"), o.user("203")
		_, held := o.callIn(bob, ann)
		o.hold(held)
		group := ann.Dial(o, "300")
		o.shows(ben.Incoming(o), bob)
		o.shows(cy.Incoming(o), bob)
		o.shows(o.carrier.Incoming(o), colleague("201"))
		group.WaitRinging(o)
		group.Cancel(o)

		ann.Dial(o, "301")
		ben.Incoming(o).Reject(sip.StatusBusyHere)
		o.shows(o.carrier.Incoming(o), colleague("201"))
		ann.Dial(o, "911")
		o.shows(o.carrier.Incoming(o), colleague("201"))
	})

	pbx.run(t, "outside numbers when asked", on+"outside = true", func(o *office) {
		ann := o.user("201")
		_, held := o.callIn(bob, ann)
		o.hold(held)
		ann.Dial(o, "5550123")
		o.shows(o.carrier.Incoming(o), bob)
	})

	pbx.run(t, "a call that the user placed", on, func(o *office) {
		ann, ben := o.user("201"), o.user("202")
		held := ann.Dial(o, "5550123")
		o.carrier.Incoming(o).Answer(o)
		held.WaitHears(o, bobSays)
		o.hold(held)
		dialled, ringing := o.consult(ann, ben)
		want := phone.Party{Name: "5550123", Number: "5550123"}
		o.shows(ringing, want)
		ringing.Answer(o)
		dialled.WaitHears(o, ben.Tone)
		held.TransferTo(o, dialled)
		ringing.WaitHears(o, bobSays)
		o.listen(ringing, time.Second)
		o.shows(ringing, want)

		o.hold(ringing)
		_, next := o.consult(ben, ann)
		o.shows(next, want)
	})

	pbx.run(t, "the last held counts", on, func(o *office) {
		o.replayed()
		ann, ben := o.user("201"), o.user("202")
		rings := func(want phone.Party) {
			o.Helper()
			dialled, ringing := o.consult(ann, ben)
			o.shows(ringing, want)
			ringing.Reject(sip.StatusBusyHere)
			dialled.WaitEnded(o)
		}
		rings(colleague("201"))
		_, withBob := o.callIn(bob, ann)
		o.hold(withBob)
		fromEve, withEve := o.callIn(eve, ann)
		o.hold(withEve)
		rings(eve)
		withBob.Resume(o)
		o.hold(withBob)
		rings(bob)
		withBob.Resume(o)
		o.waitTalking(withBob)
		rings(eve)
		fromEve.Hangup(o)
		withEve.WaitEnded(o)
		rings(colleague("201"))
	})

	pbx.run(t, "withheld", on, func(o *office) {
		ann, ben := o.user("201"), o.user("202")
		_, held := o.callIn(bob, ann, "Privacy: id", `P-Asserted-Identity: "Bob Caller" <sip:5550100@carrier.test>`)
		o.hold(held)
		dialled, ringing := o.consult(ann, ben)
		ringing.Answer(o)
		dialled.WaitHears(o, ben.Tone)
		held.TransferTo(o, dialled)
		ringing.WaitHears(o, bobSays)
		o.listen(ringing, time.Second)
		o.shows(ringing, anonymous)
		if received := ringing.Received(); strings.Contains(received, bob.Number) || strings.Contains(received, "Bob") {
			o.Errorf("the phone was sent the withheld caller:\n%s", received)
		}
	})

	pbx.run(t, "domains", on+`domains = ["a.test"]`, func(o *office) {
		ann, otherAnn, otherBen := o.user("201"), o.user("201@b.test"), o.user("202@b.test")
		_, held := o.callIn(bob, ann)
		o.hold(held)
		_, otherHeld := o.callIn(eve, otherAnn)
		o.hold(otherHeld)
		_, ringing := o.consult(otherAnn, otherBen)
		o.shows(ringing, colleague("201"))
		_, ringing = o.consult(ann, o.user("202"))
		o.shows(ringing, bob)
	})

	pbx.run(t, "names are only text", on+slots, func(o *office) {
		ann, ben := o.user("201"), o.user("202")
		for name, want := range map[string]string{
			`reload mod_event_socket`:              `reload mod_event_socket`,
			`${global_setvar(touched=yes)}`:        `global_setvar(touched=yes)`,
			`O'Neil, D'Arcy | Söhne`:               `O'Neil, D'Arcy | Söhne`,
			`The \"Boss\"`:                         `Boss`,
			`a%0a%0aapi global_setvar touched=yes`: `api global_setvar touched=yes`,
		} {
			// FreeSWITCH cannot ring a phone with some of these, so the call comes by way of a slot.
			caller := o.outsider(phone.Party{Name: name, Number: bob.Number}).Call(o, "a.test-*771")
			held := ann.Call(o, "*771")
			held.WaitHears(o, bobSays)
			o.hold(held)
			dialled, ringing := o.consult(ann, ben)
			ringing.Answer(o)
			dialled.WaitHears(o, ben.Tone)
			before := ringing.Display()
			held.TransferTo(o, dialled)
			o.listen(ringing, 1200*time.Millisecond)
			for _, got := range []phone.Party{held.Display(), before, ringing.Display()} {
				if !strings.Contains(got.Name, want) || got.Number != bob.Number {
					o.Errorf("%q is shown as %q", name, got)
				}
			}
			caller.Hangup(o)
		}
		if touched, _ := o.fs.TryAPI("global_getvar touched"); touched == "yes" || o.status().FreeSWITCH.Connects != 1 {
			o.Error("a name was run as a command")
		}
	})

	pbx.run(t, "without the daemon", on+"[parking]\nslots = [\"*771\"]\n[recording]", func(o *office) {
		ann, ben := o.user("201"), o.user("202")
		_, held := o.callIn(bob, ann)
		o.hold(held)
		o.restartAgent()
		_, ringing := o.consult(ann, ben)
		o.shows(ringing, bob)

		for _, stop := range []func(){func() { o.agent.Signal(syscall.SIGSTOP) }, o.agent.Kill} {
			stop()
			held.Resume(o)
			dialled, ringing := o.consult(ann, ben)
			o.shows(ringing, colleague("201"))
			ringing.Answer(o)
			dialled.WaitHears(o, ben.Tone)
		}
	})
}
