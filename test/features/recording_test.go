package features_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/esl"
	"pbxmate/esl/recording"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

const (
	masking                              = "[recording]\ntone = true\n"
	maskedTone, unmaskedTone, failedTone = 1400, 700, 480
)

// recorded gives a path, and the header that has the office's dialplan record there.
func (o *office) recorded(header, name string) (path, line string) {
	path = filepath.Join(o.TempDir(), name)
	return path, header + ": " + esl.Encode(path)
}

// press sends a code and waits for the tone that answers it.
func (o *office) press(call *phone.Session, code string, tone int) {
	o.Helper()
	before := len(call.Samples())
	call.Press(o, code)
	rig.Eventually(o, "the tone for "+code+" sounds", func() bool { return phone.Recording(call.Samples()[before:]).Of(tone) >= 100*time.Millisecond })
	o.listen(call, 400*time.Millisecond) // keys pressed during the tone are lost
}

// speak has a party say a tone for a second, which the other must hear.
func (o *office) speak(from, to *phone.Session, tone int) {
	o.Helper()
	from.Say(tone)
	to.WaitHears(o, tone)
	o.listen(to, 800*time.Millisecond)
}

// saySecret has the caller say the secret, and then something else.
func (o *office) saySecret(caller, user *phone.Session) {
	o.Helper()
	o.speak(caller, user, secret)
	caller.Say(farewell)
	user.WaitHears(o, farewell)
}

func (o *office) finish(caller, user *phone.Session) {
	o.speak(caller, user, farewell)
	caller.Hangup(o)
}

func TestRecording(t *testing.T) {
	pbx := startPBX(t)

	pbx.run(t, "every recording of both legs", masking, func(o *office) {
		o.replayed()
		first, onCaller := o.recorded("X-Record", "reload mod_event_socket, a b.wav")
		second, onCallee := o.recorded("X-Record-Callee", "callee.wav")
		third := filepath.Join(o.TempDir(), "by-api.r8")
		caller, user := o.callIn(bob, o.user("201"), onCaller, onCallee)
		o.fs.API(o, "uuid_record "+user.Invite.Header("X-Leg")+" start "+third)
		o.speak(caller, user, bobSays)
		o.press(user, "*1", maskedTone)
		o.saySecret(caller, user)
		o.press(user, "*2", unmaskedTone)
		user.Press(o, "5*3#")
		rig.Eventually(o, "the other digits arrive", func() bool { return caller.Digits() == "5*3#" })
		o.finish(caller, user)
		for _, path := range []string{first, second, third} {
			audio := o.readRecording(path)
			o.holds(audio, bobSays, farewell, says["201"])
			if silence := audio.LongestSilence(); silence < time.Second {
				o.Errorf("the mask left only %v of silence", silence)
			}
		}
		if caller.Heard(maskedTone) {
			o.Error("the caller heard the tone")
		}
		for _, want := range []string{`"recording masked" part=freeswitch by=201@a.test recordings=3`, `"recording unmasked" part=freeswitch by=201@a.test`} {
			o.agent.WaitFor(o, want)
		}
	})

	pbx.run(t, "pause", "[recording]\nmode = \"pause\"\nmask = \"#7\"\nunmask = \"#8\"", func(o *office) {
		path, header := o.recorded("X-Record", "call.wav")
		user := o.user("201").Dial(o, "5550123", header)
		called := o.carrier.Incoming(o)
		called.Answer(o)
		o.speak(called, user, bobSays)
		user.Press(o, "#7")
		o.agent.WaitFor(o, "recording masked")
		o.saySecret(called, user)
		called.Press(o, "#8")
		rig.Eventually(o, "the outside party's digits arrive", func() bool { return user.Digits() == "#8" })
		o.saySecret(called, user)
		user.Press(o, "#8")
		o.agent.WaitFor(o, "recording unmasked")
		o.finish(called, user)
		audio := o.readRecording(path)
		o.holds(audio, bobSays, farewell)
		if silence := audio.LongestSilence(); silence > 200*time.Millisecond || user.Heard(maskedTone) {
			o.Errorf("the pause left %v of silence, or a tone was played", silence)
		}
	})

	pbx.run(t, "native format, through a loopback", masking, func(o *office) {
		path, header := o.recorded("X-Record", "native")
		ann := o.user("201")
		caller := o.outsider(bob).Dial(o, "a.test-302", header)
		user := ann.Incoming(o)
		user.Answer(o)
		o.speak(caller, user, bobSays)
		o.press(user, "*1", maskedTone)
		o.saySecret(caller, user)
		o.press(user, "*2", unmaskedTone)
		o.finish(caller, user)
		o.holds(o.readRecording(path+"-in.PCMU"), bobSays, farewell)
	})

	pbx.run(t, "never by the outside party", masking, func(o *office) {
		path, header := o.recorded("X-Record", "call.wav")
		// It claims to be a colleague.
		caller, user := o.callIn(colleague("202"), o.user("201"), header)
		caller.Press(o, "*1")
		rig.Eventually(o, "the digits arrive", func() bool { return user.Digits() == "*1" })
		o.finish(caller, user)
		o.holds(o.readRecording(path), farewell)
		if masks := o.status().FreeSWITCH.Recording.Masks; masks != 0 {
			o.Errorf("%d masks", masks)
		}
	})

	for _, transfer := range []string{"blind", "attended"} {
		for _, masked := range []string{"before", "after"} {
			pbx.run(t, "masked "+masked+" a "+transfer+" transfer", masking, func(o *office) {
				stays, onCaller := o.recorded("X-Record", "stays.wav")
				follows, onCallee := o.recorded("X-Record-Callee", "follows.wav")
				again, afterTransfer := o.recorded("X-Record-Again", "again.wav")
				ann, ben := o.user("201"), o.user("202")
				caller, first := o.callIn(bob, ann, onCaller, onCallee, afterTransfer)
				o.speak(caller, first, bobSays)
				if masked == "before" {
					o.press(first, "*1", maskedTone)
					caller.Say(secret)
				}
				var second *phone.Session
				if transfer == "blind" {
					first.Transfer(o, "202")
					second = ben.Incoming(o)
					second.Answer(o)
				} else {
					first.Hold(o)
					var dialled *phone.Session
					dialled, second = o.consult(ann, ben)
					second.Answer(o)
					dialled.WaitHears(o, ben.Tone)
					first.TransferTo(o, dialled)
				}
				caller.WaitHears(o, ben.Tone)
				if masked == "after" {
					o.press(second, "*1", maskedTone)
				}
				o.saySecret(caller, second)
				o.press(second, "*2", unmaskedTone)
				o.speak(caller, second, eveSays)
				o.press(second, "*1", maskedTone)
				o.saySecret(caller, second)
				o.press(second, "*2", unmaskedTone)
				o.finish(caller, second)
				o.holds(o.readRecording(stays), bobSays, eveSays, farewell)
				o.holds(o.readRecording(follows), bobSays, eveSays, farewell)
				if transfer == "blind" {
					o.holds(o.readRecording(again), eveSays, farewell)
				}
			})
		}
	}

	pbx.run(t, "resumes by itself", masking+`resume_after = "3s"`, func(o *office) {
		o.replayed()
		path, header := o.recorded("X-Record", "call.wav")
		caller, user := o.callIn(bob, o.user("201"), header)
		o.press(user, "*1", maskedTone)
		o.saySecret(caller, user)
		o.agent.WaitFor(o, "by=resume_after")
		o.finish(caller, user)
		o.holds(o.readRecording(path), farewell)
		if !user.Heard(unmaskedTone) {
			o.Error("the user was not told")
		}
	})

	pbx.run(t, "digits are hidden", masking+"hide_digits = true", func(o *office) {
		_, header := o.recorded("X-Record", "call.wav")
		caller, user := o.callIn(bob, o.user("201"), header)
		logStart := len(o.fs.Log())
		o.press(user, "*1", maskedTone)
		user.Press(o, "4949")
		caller.Press(o, "9494")
		o.listen(user, 500*time.Millisecond)
		o.press(user, "*2", unmaskedTone)
		user.Press(o, "7")
		caller.Press(o, "7")
		rig.Eventually(o, "digits pass again", func() bool { return caller.Digits() == "7" && user.Digits() == "7" })
		caller.Hangup(o)
		user.WaitEnded(o)

		var records string
		rig.Eventually(o, "both call records are written", func() bool {
			paths, _ := filepath.Glob(filepath.Join(o.fs.Dir, "xml_cdr", "*"))
			records = ""
			for _, path := range paths {
				if text, _ := os.ReadFile(path); strings.Contains(string(text), caller.ID()) || strings.Contains(string(text), user.ID()) {
					records += string(text)
				}
			}
			return strings.Count(records, "<digits_dialed>7<") == 2
		})
		for line := range strings.Lines(o.fs.Log()[logStart:] + records) {
			lower := strings.ToLower(line)
			for _, trace := range []string{"[4", "[9", "DTMF 4", "DTMF 9", ">4", ">9"} {
				if strings.Contains(line, trace) && !strings.Contains(line, "_packet_count>") && (strings.Contains(lower, "dtmf") || strings.Contains(lower, "digit")) {
					o.Errorf("a digit is in: %s", line)
				}
			}
		}
	})

	pbx.run(t, "a failure is reported", "[recording]", func(o *office) {
		o.replayed()
		caller, user := o.callIn(bob, o.user("201"))
		o.press(user, "*1", failedTone)
		o.agent.WaitFor(o, "recording mask failed")
		if _, err := post[recording.Result](o, "/v1/recording/mask", recording.Request{Target: esl.Target{Call: caller.ID()}}); err == nil {
			o.Error("a call that is not recorded was masked")
		}
		if caller.Heard(failedTone) {
			o.Error("the caller heard the tone")
		}
	})

	pbx.run(t, "by the API", masking, func(o *office) {
		o.replayed()
		path, header := o.recorded("X-Record", "call.wav")
		otherPath, otherHeader := o.recorded("X-Record", "other.wav")
		caller, user := o.callIn(bob, o.user("201"), header)
		otherCaller, otherUser := o.callIn(eve, o.user("201@b.test"), otherHeader)
		result, err := post[recording.Result](o, "/v1/recording/mask", recording.Request{Target: esl.Target{Extension: "201@a.test"}, By: "crm"})
		if err != nil || !result.Masked || result.Recordings != 1 {
			o.Fatalf("got %+v, %v", result, err)
		}
		o.saySecret(caller, user)
		o.finish(otherCaller, otherUser)
		_, err = post[recording.Result](o, "/v1/recording/unmask", recording.Request{Target: esl.Target{Call: caller.ID()}})
		rig.Must(o, err)
		o.finish(caller, user)
		o.holds(o.readRecording(path), farewell)
		o.holds(o.readRecording(otherPath), farewell)
		o.agent.WaitFor(o, "by=api:crm")
	})

	pbx.run(t, "limited to a domain", masking+`domains = ["b.test"]`, func(o *office) {
		_, header := o.recorded("X-Record", "call.wav")
		caller, user := o.callIn(bob, o.user("201"), header)
		user.Press(o, "*1")
		rig.Eventually(o, "the digits arrive", func() bool { return caller.Digits() == "*1" })
		output, err := o.agent.Command(o, "mask", "--extension", "201@a.test")
		if err == nil || !strings.Contains(output, "not on in the domain") {
			o.Errorf("got %q, %v", output, err)
		}
	})

	pbx.run(t, "restart, lost socket and a hung daemon", masking, func(o *office) {
		path, header := o.recorded("X-Record", "call.wav")
		caller, user := o.callIn(bob, o.user("201"), header)
		o.speak(caller, user, bobSays)
		o.command("mask", "--extension", "201@a.test")
		caller.Say(secret)
		o.loseSocket()
		o.restartAgent()
		if calls := o.command("freeswitch", "calls"); !strings.Contains(calls, "5550100 201") || !strings.Contains(calls, "masked") {
			o.Errorf("the calls are:\n%s", calls)
		}
		o.agent.Signal(syscall.SIGSTOP)
		o.press(user, "*2", failedTone)
		o.agent.Signal(syscall.SIGCONT)
		o.saySecret(caller, user)
		o.press(user, "*2", unmaskedTone)
		o.finish(caller, user)
		o.holds(o.readRecording(path), farewell)

		o.agent.Kill()
		_, user = o.callIn(bob, o.user("202"), header)
		o.press(user, "*1", failedTone)
	})
}
