package recording

import (
	"errors"
	"regexp"

	"pbxmate/esl"
)

const (
	maskedTone   = "tone_stream://%(250,0,1400)"
	unmaskedTone = "tone_stream://%(250,0,700)"
	failureTone  = "tone_stream://L=4;%(250,150,480,620)"

	// boundVar names the run of FreeSWITCH in which a leg's keys were bound: recovery keeps the variable and loses the keys.
	boundVar    = "pbxmate_bound"
	hiddenRealm = "pbxmate_hidden"
)

var watchdogTask = regexp.MustCompile(`\d+`)

// pressed carries out a key.
func (f *Feature) pressed(event esl.Event, leg *esl.Leg) {
	if leg.User.IsZero() {
		return
	}

	cancelWatchdog := func() bool {
		reply, _ := f.fs.API("sched_del " + watchdogTask.FindString(event["Watchdog"]))
		return reply == "+OK Deleted: 1"
	}

	by := requester{name: leg.User.String(), domain: leg.User.Domain}
	switch event["Action"] {
	case "mask":
		_, err := f.mask(leg, by)
		if !errors.Is(err, esl.Unavailable) {
			cancelWatchdog()
		}
	case "unmask":
		f.pressedUnmask(leg, by, event.Var("last_matching_digits"), cancelWatchdog)
	}
}

func (f *Feature) pressedUnmask(leg *esl.Leg, by requester, code string, cancelWatchdog func() bool) {
	if code == StockRecord && f.maskOf(f.fs.Call(leg)) == nil && f.awaitsRecordKey(leg) {
		f.fs.Run("uuid_send_dtmf " + f.recordKeyArguments(leg))
		cancelWatchdog()
		return
	}

	if err := f.withdraw(leg, by); err != nil {
		cancelWatchdog()
		return
	}

	// A user who has heard the failure tone takes the call to be masked still.
	f.unmaskSoon(leg, by.name, cancelWatchdog)
}

// bind covers the legs that the dialplan did not: recovered ones, and those that a queue or a script dialled.
func (f *Feature) bind(leg *esl.Leg) {
	state := f.state(leg)
	if state.keysBound || leg.User.IsZero() || !f.settings.Domains.Cover(leg.Domain) {
		return
	}
	state.keysBound = true
	if f.fs.GetVar(leg, boundVar) != f.fs.Core {
		f.execute(leg, f.settings.bindApps(f.settings.keys())...)
	}
}

// hideDigits keeps a masked leg's digits out of the log and the call record.
func (f *Feature) hideDigits(leg *esl.Leg) {
	state := f.state(leg)
	swallow := f.shouldSwallowKeys(leg)
	if swallow == state.swallowsKeys {
		return
	}

	if swallow {
		f.execute(leg, hideApps(f.keysOf(leg))...)
	} else {
		f.execute(leg,
			esl.App{Name: "digit_action_set_realm", Arg: f.realmOf(leg)},
			esl.App{Name: "unset", Arg: "last_matching_digits"})
	}
	state.swallowsKeys = swallow
}

func (f *Feature) shouldSwallowKeys(leg *esl.Leg) bool {
	state := f.state(leg)
	hidesDigits := state.isMasked() && state.mask.HidesDigits
	hasBindings := !leg.User.IsZero() || state.stockKeys.role != untouched
	// Without a partner the digits are meant for an application, which must still get them.
	return hidesDigits && hasBindings && f.fs.Partner(leg) != nil
}

func (f *Feature) execute(leg *esl.Leg, apps ...esl.App) {
	for _, app := range apps {
		f.fs.Execute(leg, app)
	}
}

// play is heard by the call's users, and not by the outside party.
func (f *Feature) play(call []*esl.Leg, tone string) {
	for _, leg := range call {
		if !leg.User.IsZero() {
			f.fs.Execute(leg, esl.App{Name: "playback", Arg: tone})
		}
	}
}
