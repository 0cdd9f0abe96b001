package features_test

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
)

// laterParts lists the files that a recording went on in.
func laterParts(path string) []string {
	parts, _ := filepath.Glob(strings.TrimSuffix(path, ".wav") + "-*.wav")
	return parts
}

func TestRecovery(t *testing.T) {
	pbx := startPBX(t)
	// FreeSWITCH writes a recording in blocks of four seconds, and a crash loses the last.
	const block = 5 * time.Second

	pbx.run(t, "parked, recorded and masked calls", slots+masking, func(o *office) {
		ann, ben, cy := o.user("201"), o.user("202"), o.user("203")
		lamp := ann.Subscribe(o, "*771")
		parkedPath, header := o.recorded("X-Record", "parked.wav")
		parked := o.park(eve, ann, "*771", header, "Privacy: id", "P-Asserted-Identity: <sip:5550199@carrier.test>")
		openPath, header := o.recorded("X-Record", "open.wav")
		open, atBen := o.callIn(bob, ben, header)
		maskedPath, header := o.recorded("X-Record-Callee", "masked.wav")
		masked, atCy := o.callIn(bob, cy, header)
		o.listen(atCy, block)
		o.press(atCy, "*1", maskedTone)
		masked.Say(secret)

		for _, tone := range []int{eveSays, farewell} {
			o.failOver()
			parked.WaitHears(o, music)
			ben.Subscribe(o, "*771").Wait(o, true)
			if !lamp.Lit() {
				o.Error("the lamp went dark")
			}
			o.speak(open, atBen, tone)
			atCy.WaitHears(o, secret)
			o.listen(atBen, block)
		}

		o.saySecret(masked, atCy)
		o.press(atCy, "*2", unmaskedTone)
		o.finish(masked, atCy)
		o.press(atBen, "*1", maskedTone)
		o.saySecret(open, atBen)
		open.Hangup(o)
		retrieved := o.retrieves(ann, "*771", parked, anonymous)
		lamp.Wait(o, false)
		o.finish(parked, retrieved)

		for path, parts := range map[string][]int{
			openPath: {bobSays, eveSays, farewell}, maskedPath: {bobSays, farewell}, parkedPath: {eveSays, eveSays, farewell},
		} {
			paths := append([]string{path}, laterParts(path)...)
			if len(paths) != len(parts) {
				o.Fatalf("want %d parts, got %q", len(parts), paths)
			}
			for i, tone := range parts {
				o.holds(o.readRecording(paths[i]), tone)
			}
		}
	})

	pbx.run(t, "a masked call without a partner", masking, func(o *office) {
		path, header := o.recorded("X-Record", "menu.wav")
		caller := o.outsider(bob).Call(o, "a.test-400", header)
		o.listen(caller, block)
		o.command("mask", "--call", caller.ID())
		caller.Say(secret)
		o.failOver()
		o.listen(caller, block)
		caller.Say(farewell)
		o.listen(caller, time.Second)
		o.command("unmask", "--call", caller.ID())
		o.listen(caller, time.Second)
		caller.Hangup(o)
		o.holds(o.readRecording(path), bobSays, farewell)
		if parts := laterParts(path); len(parts) > 0 {
			o.Errorf("it was recorded twice: %q", parts)
		}
	})

	pbx.run(t, "a parked call still times out", slots+`timeout = "10s"`, func(o *office) {
		ann := o.user("201")
		caller := o.park(bob, ann, "*771")
		o.failOver()
		rig.Eventually(o, "the slot is known", func() bool { return o.status().FreeSWITCH.Parking.Occupied == 1 })
		ann.Incoming(o).Answer(o)
		caller.WaitHears(o, ann.Tone)
	})
}
