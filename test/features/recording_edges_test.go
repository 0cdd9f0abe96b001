package features_test

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pbxmate/esl"
	"pbxmate/esl/recording"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

func (o *office) request(action string, call *phone.Session) {
	o.Helper()
	_, err := post[recording.Result](o, "/v1/recording/"+action, recording.Request{Target: esl.Target{Call: call.ID()}})
	rig.Must(o, err)
}

// TestRecordingEdges has the secret said right up to the edges of a mask.
func TestRecordingEdges(t *testing.T) {
	pbx := startPBX(t)

	// While one side is silent, FreeSWITCH writes the other half a second late, and only then looks at the mask.
	for _, mode := range []recording.Mode{recording.Silence, recording.Pause} {
		pbx.run(t, "the last moment of a mask, with "+string(mode), "[recording]\nmode = \""+string(mode)+"\"", func(o *office) {
			early, header := o.recorded("X-Record", "early.wav")
			late := filepath.Join(o.TempDir(), "late.wav")
			caller := o.outsider(bob).Dial(o, "a.test-401", header)
			caller.WaitAnswered(o)
			time.Sleep(1500 * time.Millisecond) // the menu sends no audio to count time by
			o.request("mask", caller)
			caller.Say(secret)
			o.fs.API(o, "uuid_record "+o.onlyLeg()+" start "+late)
			time.Sleep(1500 * time.Millisecond)
			caller.Say(farewell)
			time.Sleep(150 * time.Millisecond)
			o.request("unmask", caller)
			time.Sleep(1500 * time.Millisecond)
			caller.Hangup(o)
			o.holds(o.readRecording(early), bobSays, farewell)
			o.holds(o.readRecording(late), farewell)
		})
	}

	for leg, asks := range map[string]string{"the user's": "X-Record", "the colleague's": "X-Record-Callee"} {
		pbx.run(t, "a consultation recorded on "+leg+" leg, and a slow daemon", masking, func(o *office) {
			path, header := o.recorded(asks, "consultation.wav")
			caller, first, dialled, second := o.consultWhileMasked(header, "X-Follow: true")
			o.relay.HoldUp(func() {
				first.TransferTo(o, dialled)
				o.speak(caller, second, secret)
			})
			o.saySecret(caller, second)
			o.press(second, "*2", unmaskedTone)
			o.finish(caller, second)
			o.holds(o.readRecording(path), farewell)
		})
	}

	pbx.run(t, "a consultation is unmasked with the held call", masking, func(o *office) {
		o.replayed()
		path, header := o.recorded("X-Record", "consultation.wav")
		caller, _, dialled, second := o.consultWhileMasked(header)
		o.saySecret(second, dialled)
		o.request("unmask", caller)
		rig.Eventually(o, "the user is told", func() bool { return dialled.Heard(unmaskedTone) })
		o.finish(second, dialled)
		caller.Hangup(o)
		o.holds(o.readRecording(path), farewell)
	})

	pbx.run(t, "a consultation is unmasked by itself", masking, func(o *office) {
		path, header := o.recorded("X-Record", "consultation.wav")
		caller, _, dialled, second := o.consultWhileMasked(header)
		o.press(dialled, "*2", unmaskedTone)
		o.hold(dialled) // which has the daemon look at the call again
		dialled.Resume(o)
		o.finish(second, dialled)
		if calls := o.command("freeswitch", "calls"); !strings.Contains(calls, "masked") {
			o.Errorf("the held call is not masked:\n%s", calls)
		}
		caller.Hangup(o)
		o.holds(o.readRecording(path), farewell)
	})

	pbx.run(t, "a mask during an unmask wins", masking, func(o *office) {
		o.replayed()
		path, header := o.recorded("X-Record", "call.wav")
		caller, user := o.callIn(bob, o.user("201"), header)
		o.speak(caller, user, bobSays)
		o.press(user, "*1", maskedTone)
		user.Press(o, "*2")
		o.press(user, "*1", maskedTone)
		o.speak(caller, user, secret)
		o.speak(caller, user, secret)
		caller.Hangup(o)
		o.holds(o.readRecording(path), bobSays)
	})
}

// consultWhileMasked has a user mask a call, hold it, and talk to a colleague.
func (o *office) consultWhileMasked(headers ...string) (caller, first, dialled, second *phone.Session) {
	_, header := o.recorded("X-Record", "call.wav")
	ann, ben := o.user("201"), o.user("202")
	caller, first = o.callIn(bob, ann, header)
	o.speak(caller, first, bobSays) // a phone that answers at once gets its keys a moment later
	o.press(first, "*1", maskedTone)
	caller.Say(secret)
	first.Hold(o)
	dialled, second = ann.Dial(o, "202", headers...), ben.Incoming(o)
	second.Answer(o)
	o.speak(second, dialled, ben.Tone) // past the start of the recording, which FreeSWITCH holds back
	return caller, first, dialled, second
}
