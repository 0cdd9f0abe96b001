package recording

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"pbxmate/esl"
	"pbxmate/esl/dialplan"
)

const (
	maskedTone   = "tone_stream://%(250,0,1400)"
	unmaskedTone = "tone_stream://%(250,0,700)"
	failureTone  = "tone_stream://L=4;%(250,150,480,620)"

	// boundVar names the run of FreeSWITCH in which a leg's keys were bound: recovery keeps the variable and loses the keys.
	boundVar    = "pbxmate_bound"
	hiddenRealm = "pbxmate_hidden"
)

type key struct {
	action, code string
	failAfter    int // seconds until the failure tone
}

// An unmask is given longer, since it waits for the recordings to drain.
func (s *Settings) keys() []key { return []key{{"mask", s.Mask, 2}, {"unmask", s.Unmask, 3}} }

// binding fires an event, and schedules the failure tone for the daemon to cancel.
// So a user is never left believing in a mask that a stopped daemon did not apply.
func (k key) binding(realm, marks string) string {
	return fmt.Sprintf(`^^@%s@%s%s@exec[i]:event@Event-Name=CUSTOM,Event-Subclass=%s,Action=%s,Watchdog=\${sched_api +%d ${uuid} uuid_broadcast ${uuid} \${url_decode(%s)} aleg}`,
		realm, marks, k.code, esl.KeyEvent, k.action, k.failAfter, esl.Encode(failureTone))
}

func (s *Settings) bindApps() []esl.App {
	var apps []esl.App
	for _, k := range s.keys() {
		apps = append(apps, esl.App{Name: "bind_digit_action", Arg: k.binding(s.DigitRealm, "")})
	}
	return append(apps, esl.App{Name: "set", Arg: boundVar + "=${core_uuid}"})
}

// hideApps make every key but the codes match a binding that does nothing, since FreeSWITCH logs the keys that match none.
func (s *Settings) hideApps() []esl.App {
	var apps []esl.App
	var beginnings []string
	for _, k := range s.keys() {
		apps = append(apps, esl.App{Name: "bind_digit_action", Arg: k.binding(hiddenRealm, "=")})
		for i := range k.code {
			beginnings = append(beginnings, strings.ReplaceAll(k.code[:i+1], "*", "[*]"))
		}
	}
	return append(apps,
		esl.App{Name: "bind_digit_action", Arg: "^^@" + hiddenRealm + "@=~^(?!(" + strings.Join(beginnings, "|") + ")$).@pbxmate_hidden@key"},
		esl.App{Name: "digit_action_set_realm", Arg: hiddenRealm})
}

// Dialplan binds the keys on the legs of the PBX's own users, and on no other.
func (s *Settings) Dialplan() []dialplan.Extension {
	var bind []dialplan.Action
	for _, app := range s.bindApps() {
		bind = append(bind, dialplan.Do(app.Name, app.Arg))
	}
	return []dialplan.Extension{
		dialplan.NewSubroutine("pbxmate_bind_keys", dialplan.CalledUser(bind...)),
		dialplan.New("pbxmate_recording", dialplan.Hook,
			dialplan.InDomains(s.Domains,
				// A recovered leg without a partner runs its applications again, and would record over its own file.
				dialplan.Do("set", "RECORD_APPEND=${cond(x${recovered} == xtrue ? true : '${RECORD_APPEND}')}"),
				dialplan.OnCalledLegs("execute_on_answer", "pbxmate_bind_keys")),
			dialplan.When("${"+boundVar+"}", "^$"),
			dialplan.CallingUser(bind...)),
	}
}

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
	switch event["Action"] {
	case "mask":
		if _, err := f.mask(leg, leg.User.String()); !errors.Is(err, esl.Unavailable) {
			cancelWatchdog()
		}
	case "unmask":
		// A user who has heard the failure tone takes the call to be masked still.
		f.unmaskSoon(leg, leg.User.String(), cancelWatchdog)
	}
}

// bind covers the legs that the dialplan did not: recovered ones, and those that a queue or a script dialled.
func (f *Feature) bind(leg *esl.Leg) {
	state := f.state(leg)
	if state.bound || leg.User.IsZero() || !f.settings.Domains.Cover(leg.Domain) {
		return
	}
	state.bound = true
	if f.fs.GetVar(leg, boundVar) != f.fs.Core {
		f.execute(leg, f.settings.bindApps()...)
	}
}

// hideDigits keeps a masked leg's digits out of the log and the call record.
func (f *Feature) hideDigits(leg *esl.Leg) {
	state := f.state(leg)
	// Without a partner the digits are meant for an application, which must still get them.
	swallow := state.mask != nil && state.mask.HidesDigits && !leg.User.IsZero() && f.fs.Partner(leg) != nil
	switch {
	case swallow == state.swallowing:
	case swallow:
		f.execute(leg, f.settings.hideApps()...)
	default:
		f.execute(leg, esl.App{Name: "digit_action_set_realm", Arg: f.settings.DigitRealm}, esl.App{Name: "unset", Arg: "last_matching_digits"})
	}
	state.swallowing = swallow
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
