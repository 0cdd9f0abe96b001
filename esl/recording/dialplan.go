package recording

import (
	"fmt"
	"strings"

	"pbxmate/esl"
	"pbxmate/esl/dialplan"
)

type key struct {
	action, code string
	failAfter    int // seconds until the failure tone
}

// An unmask is given longer, since it waits for the recordings to drain.
func keysFor(mask, unmask string) []key { return []key{{"mask", mask, 2}, {"unmask", unmask, 3}} }

func (s *Settings) keys() []key { return keysFor(s.Mask, s.Unmask) }

// binding fires an event, and schedules the failure tone for the daemon to cancel.
// So a user is never left believing in a mask that a stopped daemon did not apply.
func (k key) binding(realm, marks string) string {
	watchdog := fmt.Sprintf(`\${sched_api +%d ${uuid} uuid_broadcast ${uuid} \${url_decode(%s)} aleg}`,
		k.failAfter, esl.Encode(failureTone))
	event := fmt.Sprintf("Event-Name=CUSTOM,Event-Subclass=%s,Action=%s,Watchdog=%s", esl.KeyEvent, k.action, watchdog)
	return fmt.Sprintf("^^@%s@%s%s@exec[i]:event@%s", realm, marks, k.code, event)
}

func (s *Settings) bindApps(keys []key) []esl.App {
	var apps []esl.App
	for _, k := range keys {
		apps = append(apps, esl.App{Name: "bind_digit_action", Arg: k.binding(s.DigitRealm, "")})
	}
	return append(apps, esl.App{Name: "set", Arg: boundVar + "=${core_uuid}"})
}

// hideApps make every key but the codes match a binding that does nothing,
// since FreeSWITCH logs the keys that match none.
func hideApps(keys []key) []esl.App {
	var apps []esl.App
	var beginnings []string
	for _, k := range keys {
		apps = append(apps, esl.App{Name: "bind_digit_action", Arg: k.binding(hiddenRealm, "=")})
		for i := range k.code {
			beginnings = append(beginnings, strings.ReplaceAll(k.code[:i+1], "*", "[*]"))
		}
	}

	otherKeys := "=~^(?!(" + strings.Join(beginnings, "|") + ")$)."
	return append(apps,
		esl.App{Name: "bind_digit_action", Arg: "^^@" + hiddenRealm + "@" + otherKeys + "@pbxmate_hidden@key"},
		esl.App{Name: "digit_action_set_realm", Arg: hiddenRealm})
}

// Dialplan binds the keys on the legs of the PBX's own users, and on no other.
func (s *Settings) Dialplan() []dialplan.Extension {
	var bind []dialplan.Action
	for _, app := range s.bindApps(s.keys()) {
		bind = append(bind, dialplan.Do(app.Name, app.Arg))
	}
	return []dialplan.Extension{
		dialplan.NewSubroutine("pbxmate_bind_keys", append(dialplan.IdentifyCalled(), dialplan.CalledUser(bind...))...),
		dialplan.New("pbxmate_recording", dialplan.Hook,
			dialplan.InDomains(s.Domains,
				// A recovered leg without a partner runs its applications again, and would record over its own file.
				dialplan.Do("set", "RECORD_APPEND=${cond(x${recovered} == xtrue ? true : '${RECORD_APPEND}')}"),
				dialplan.OnCalledLegs("execute_on_answer", "pbxmate_bind_keys")),
			dialplan.When("${"+boundVar+"}", "^$"),
			dialplan.CallingUser(bind...)),
	}
}
