package features_test

import (
	"encoding/binary"
	"math"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/esl"
	"pbxmate/esl/parking"
	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

const slots = "[parking]\nslots = [\"*771\", \"*780-*781\"]\n"

// park has an outside party call a user, who transfers it blind to a slot.
func (o *office) park(party phone.Party, by *phone.Phone, slot string, headers ...string) *phone.Session {
	caller, taken := o.callIn(party, by, headers...)
	taken.Transfer(o, slot)
	taken.WaitEnded(o)
	caller.WaitHears(o, music)
	return caller
}

func (o *office) retrieves(by *phone.Phone, slot string, caller *phone.Session, party phone.Party) *phone.Session {
	o.Helper()
	call := by.Call(o, slot)
	o.shows(call, party)
	caller.WaitHears(o, by.Tone)
	return call
}

func TestParking(t *testing.T) {
	pbx := startPBX(t)

	pbx.run(t, "blind", slots, func(o *office) {
		o.replayed()
		ann, ben := o.user("201"), o.user("202")
		lamp := ben.Subscribe(o, "*771")
		status := ben.Dial(o, "*771").Status(o)
		if status != sip.StatusNotFound || lamp.Lit() {
			o.Errorf("an empty slot answers %d, with lit=%v", status, lamp.Lit())
		}
		caller := o.park(bob, ann, "*771")
		lamp.Wait(o, true)
		late := ann.Subscribe(o, "*771")
		late.Wait(o, true)

		call := o.retrieves(ben, "*771", caller, bob)
		lamp.Wait(o, false)
		late.Wait(o, false)
		call.WaitHears(o, bobSays)
		o.listen(call, time.Second)
		o.shows(call, bob)

		call.Transfer(o, "*771")
		lamp.Wait(o, true)
		caller.WaitHears(o, music)
		caller.Hangup(o)
		lamp.Wait(o, false)
	})

	pbx.run(t, "attended", slots, func(o *office) {
		o.replayed()
		ann, ben := o.user("201"), o.user("202")
		lamp := ben.Subscribe(o, "*780")
		caller, held := o.callIn(bob, ann, "Privacy: id", "P-Asserted-Identity: <sip:5550100@carrier.test>")
		held.Hold(o)
		slot := ann.Call(o, "*780")
		slot.WaitHears(o, music)
		if lamp.Lit() {
			o.Error("the lamp is lit before the transfer")
		}
		held.TransferTo(o, slot)
		lamp.Wait(o, true)
		slot.WaitEnded(o)
		caller.WaitHears(o, music)

		call := o.retrieves(ben, "*780", caller, anonymous)
		o.listen(call, time.Second)
		if strings.Contains(call.Received(), bob.Number) {
			o.Errorf("the phone was sent the withheld number:\n%s", call.Received())
		}
		call.Hangup(o)
		caller.WaitEnded(o)
	})

	pbx.run(t, "a call that the user placed", slots+`music = "/no/such/file.wav"`, func(o *office) {
		ann, ben := o.user("201"), o.user("202")
		lamp := ben.Subscribe(o, "*771")
		placed := ann.Dial(o, "5550123")
		called := o.carrier.Incoming(o)
		called.Answer(o)
		placed.WaitHears(o, bobSays)
		placed.Transfer(o, "*771")
		lamp.Wait(o, true)
		o.listen(called, 1500*time.Millisecond)
		call := o.retrieves(ben, "*771", called, phone.Party{Name: "5550123", Number: "5550123"})
		called.Hangup(o)
		call.WaitEnded(o)
	})

	pbx.run(t, "blind into a full slot", slots, func(o *office) {
		o.replayed()
		ann, ben := o.user("201"), o.user("202")
		first := o.park(bob, ann, "*771")
		second, taken := o.callIn(eve, ben)
		taken.Transfer(o, "*771")
		back := ben.Incoming(o)
		o.shows(back, eve)
		back.Answer(o)
		back.WaitHears(o, eveSays)
		o.retrieves(ann, "*771", first, bob)
		if first.Heard(eveSays) || second.Heard(bobSays) {
			o.Error("the callers heard each other")
		}
		back.Hangup(o)
		second.WaitEnded(o)
	})

	pbx.run(t, "attended into a full slot", slots, func(o *office) {
		ann, ben := o.user("201"), o.user("202")
		lamp := ann.Subscribe(o, "*771")
		first := o.park(bob, ann, "*771")
		second, held := o.callIn(eve, ben)
		held.Hold(o)
		slot := ben.Call(o, "*771")
		held.TransferTo(o, slot)
		slot.WaitEnded(o)
		lamp.Wait(o, true)
		first.WaitHears(o, music)
		held.Resume(o)
		second.WaitHears(o, ben.Tone)
		if first.Heard(eveSays) || second.Heard(bobSays) {
			o.Error("the callers heard each other")
		}

		held.Hold(o)
		held.TransferTo(o, ben.Call(o, "*780"))
		ann.Subscribe(o, "*780").Wait(o, true)
		o.retrieves(ann, "*771", first, bob)
	})

	pbx.run(t, "retrieved while holding another call", slots, func(o *office) {
		ann, ben, cy := o.user("201"), o.user("202"), o.user("203")
		first := o.park(bob, ann, "*771")
		_, held := o.callIn(eve, ben)
		held.Hold(o)
		retrieved := o.retrieves(ben, "*771", first, bob)
		retrieved.Hold(o)
		dialled, ringing := o.consult(ben, cy)
		ringing.Answer(o)
		dialled.WaitHears(o, cy.Tone)
		retrieved.TransferTo(o, dialled)
		first.WaitHears(o, cy.Tone)
	})

	pbx.run(t, "two retrieve at once", slots, func(o *office) {
		ann, ben, cy := o.user("201"), o.user("202"), o.user("203")
		for range 5 {
			caller := o.park(bob, ann, "*771")
			winner, loser := ben.Dial(o, "*771"), cy.Dial(o, "*771")
			if winner.Status(o) != sip.StatusOK {
				winner, loser = loser, winner
			}
			if winner.Status(o) != sip.StatusOK || loser.Status(o) != sip.StatusNotFound {
				o.Fatalf("the two got %d and %d", winner.Status(o), loser.Status(o))
			}
			winner.WaitHears(o, bobSays)
			caller.Hangup(o)
		}
	})

	pbx.run(t, "an outside caller never retrieves", slots+`fallback = "203"`, func(o *office) {
		ann, cy := o.user("201"), o.user("203")
		first := o.park(bob, ann, "*771")
		o.outsider(eve).Dial(o, "a.test-*771")
		o.shows(cy.Incoming(o), eve)
		o.retrieves(ann, "*771", first, bob)
	})

	pbx.run(t, "timeout", slots+"timeout = \"2s\"\nring_time = \"2s\"\nfallback = \"203\"", func(o *office) {
		o.replayed()
		ann, cy := o.user("201"), o.user("203")
		lamp := cy.Subscribe(o, "*771")
		caller := o.park(bob, ann, "*771")
		back := ann.Incoming(o)
		o.shows(back, bob)
		lamp.Wait(o, false)
		caller.WaitHears(o, music)
		fallback := cy.Incoming(o)
		back.WaitEnded(o)
		fallback.Answer(o)
		caller.WaitHears(o, cy.Tone)
	})

	pbx.run(t, "timeout without a fallback", slots+"timeout = \"2s\"", func(o *office) {
		ann := o.user("201")
		lamp := ann.Subscribe(o, "*771")
		caller := o.park(bob, ann, "*771")
		ann.Incoming(o).Reject(sip.StatusBusyHere)
		lamp.Wait(o, false)
		lamp.Wait(o, true)
		ann.Incoming(o).Answer(o)
		caller.WaitHears(o, ann.Tone)
	})

	pbx.run(t, "first free slot", slots+`first_free = "*770"`, func(o *office) {
		const seven, eight = 2400, 2500
		o.voiceDigits(map[string]int{"0": 3000, "1": 3100, "7": seven, "8": eight})
		ann, ben := o.user("201"), o.user("202")
		first, held := o.callIn(bob, ann)
		held.Hold(o)
		told := ann.Call(o, "*770")
		o.shows(told, phone.Party{Name: "Parked on *771", Number: "*771"})
		told.WaitHears(o, seven)

		second := o.park(eve, ben, "*770")
		notice := ben.Incoming(o)
		o.shows(notice, phone.Party{Name: "Parked on *780", Number: "*780"})
		notice.Answer(o)
		notice.WaitHears(o, eight)
		notice.WaitEnded(o)

		held.TransferTo(o, told)
		ben.Subscribe(o, "*771").Wait(o, true)
		o.retrieves(ben, "*771", first, bob)
		o.retrieves(ann, "*780", second, eve)
	})

	pbx.run(t, "two tenants", slots, func(o *office) {
		ann, otherAnn := o.user("201"), o.user("201@b.test")
		lamp, otherLamp := ann.Subscribe(o, "*771"), otherAnn.Subscribe(o, "*771")
		first := o.park(bob, ann, "*771")
		lamp.Wait(o, true)
		status := otherAnn.Dial(o, "*771").Status(o)
		if status != sip.StatusNotFound || otherLamp.Lit() {
			o.Errorf("the other tenant's slot answers %d, with lit=%v", status, otherLamp.Lit())
		}
		second := o.park(eve, otherAnn, "*771")
		otherLamp.Wait(o, true)
		o.retrieves(otherAnn, "*771", second, eve)
		otherLamp.Wait(o, false)
		if !lamp.Lit() {
			o.Error("the first tenant's lamp went dark")
		}
		o.retrieves(ann, "*771", first, bob)
	})

	pbx.run(t, "limited to a domain", slots+`domains = ["b.test"]`, func(o *office) {
		caller, taken := o.callIn(bob, o.user("201"))
		taken.Transfer(o, "*771")
		caller.WaitEnded(o) // the office's own dialplan knows no such number
		o.park(eve, o.user("201@b.test"), "*771")
	})

	pbx.run(t, "by the API", slots, func(o *office) {
		o.replayed()
		ann, ben := o.user("201"), o.user("202")
		first, _ := o.callIn(bob, ann)
		slot, err := post[parking.Slot](o, "/v1/parking/park", parking.Request{Target: esl.Target{Extension: "201@a.test"}})
		rig.Must(o, err)
		if slot.Slot != "*771" || slot.Caller.Number != bob.Number || slot.Parker.User != "201" {
			o.Errorf("parked as %+v", slot)
		}
		first.WaitHears(o, music)
		_, taken := o.callIn(eve, ben)
		for want, request := range map[string]parking.Request{
			"*771 is taken":    {Target: esl.Target{Call: taken.ID()}, Slot: "*771"},
			"there is no slot": {Target: esl.Target{Call: taken.ID()}, Slot: "*999"},
			"is not in a call": {Target: esl.Target{Extension: "202@b.test"}},
			"name either":      {},
		} {
			if _, err := post[parking.Slot](o, "/v1/parking/park", request); err == nil || !strings.Contains(err.Error(), want) {
				o.Errorf("%+v: got %v, want %q", request, err, want)
			}
		}
		o.retrieves(ann, "*771", first, bob)
	})

	pbx.run(t, "by the command line", slots, func(o *office) {
		caller, taken := o.callIn(bob, o.user("201"))
		o.command("park", "--call", taken.ID(), "--slot", "*781")
		caller.WaitHears(o, music)
		taken.WaitEnded(o)
		for command, want := range map[string]string{
			"slots": "*781  5550100  Bob Caller  201", "slots --domain a.test": "free", "slots --json": `"parker": "201@a.test"`,
			"freeswitch calls": "parked on *781", "status": "1 slots occupied",
		} {
			got := o.command(strings.Fields(command)...)
			if !strings.Contains(got, want) {
				o.Errorf("%s lacks %q:\n%s", command, want, got)
			}
		}
	})

	pbx.run(t, "restart and lost socket", slots, func(o *office) {
		ann, ben := o.user("201"), o.user("202")
		lamp, goneLamp := ben.Subscribe(o, "*771"), ben.Subscribe(o, "*780")
		stays, leaves := o.park(bob, ann, "*771"), o.park(eve, ann, "*780")
		o.loseSocket()
		o.agent.Kill()
		leaves.Hangup(o)
		o.restartAgent()
		goneLamp.Wait(o, false)
		ann.Subscribe(o, "*771").Wait(o, true)
		if !lamp.Lit() {
			o.Error("the lamp went dark")
		}
		stays.WaitHears(o, music)

		o.agent.Reload(o, o.tables(slots+`timeout = "1s"`))
		ann.Incoming(o).Answer(o)
		stays.WaitHears(o, ann.Tone)
	})

	pbx.run(t, "with the daemon hung", slots, func(o *office) {
		ann, ben := o.user("201"), o.user("202")
		lamp := ben.Subscribe(o, "*771")
		caller, taken := o.callIn(bob, ann)
		o.agent.Signal(syscall.SIGSTOP)
		refused := ben.Dial(o, "*771")
		taken.Transfer(o, "*771")
		back := ann.Incoming(o)
		if status := refused.Status(o); status != sip.StatusServiceUnavailable {
			o.Errorf("the slot answers %d", status)
		}
		o.agent.Signal(syscall.SIGCONT)
		o.listen(caller, 500*time.Millisecond)
		if back.Ended() || lamp.Lit() {
			o.Error("the daemon acted on a stale request")
		}
		back.Reject(sip.StatusBusyHere)
		lamp.Wait(o, true)
		o.retrieves(ben, "*771", caller, bob)
	})
}

// voiceDigits gives FreeSWITCH a voice that says each digit as a tone.
func (o *office) voiceDigits(tones map[string]int) {
	dir := o.TempDir()
	for digit, hertz := range tones {
		const length = phone.SampleRate / 2
		wav := binary.LittleEndian.AppendUint32([]byte("RIFF"), 36+2*length)
		wav = append(wav, "WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x40\x1f\x00\x00\x80\x3e\x00\x00\x02\x00\x10\x00data"...)
		wav = binary.LittleEndian.AppendUint32(wav, 2*length)
		for i := range length {
			wav = binary.LittleEndian.AppendUint16(wav, uint16(int16(6000*math.Sin(2*math.Pi*float64(hertz*i)/phone.SampleRate))))
		}
		rig.WriteFile(o, dir, "digits/"+digit+".wav", string(wav))
	}
	o.fs.API(o, "global_setvar sound_prefix="+dir)
}
