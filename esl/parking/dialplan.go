package parking

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"pbxmate/esl"
	"pbxmate/esl/dialplan"
)

const (
	askingVar  = "pbxmate_asking" // scoped: the number that a leg has reached and waits at
	arrivalVar = "pbxmate_visit"  // scoped: tells one wait from the next
	parkedVar  = "pbxmate_parked" // scoped: the record of a leg that hears the music
	// watchdog is the scheduler group of the task that takes over when the daemon does not answer.
	watchdog      = "pbxmate-parking-"
	watchdogDelay = 2 * time.Second
	// downExtension is where the watchdog sends the leg.
	downExtension = "pbxmate_parking_down"
	// retryPause keeps a caller whom nobody takes from spinning through the dialplan.
	retryPause = 5 * time.Second
)

// Dialplan has a leg that reaches a slot wait for the daemon, which decides what the slot means for it.
func (s *Settings) Dialplan() []dialplan.Extension {
	ringBack := ringApp(s.RingTime.Std(), "$1@${pbxmate_domain}", "${hold_music}")

	return []dialplan.Extension{
		// Without the daemon a user who dials is refused, and a transferred call rings the parker and then asks again.
		dialplan.NewSubroutine(downExtension,
			dialplan.When("${bridge_uuid}:${sip_auth_username}${sip_acl_token}", "^:.",
				dialplan.Do("hangup", "NORMAL_TEMPORARY_FAILURE")),
			dialplan.When("${sip_h_Referred-By} sip:${dialed_user}@", `sip:([\w.+-]+)@`,
				dialplan.Do(ringBack.Name, ringBack.Arg)),
			dialplan.Always(
				dialplan.Do("playback", pauseWith("${hold_music}")),
				dialplan.Do("set", transferBudget),
				dialplan.Do("transfer", "${rdnis} XML ${context}"))),
		s.slotExtension(),
	}
}

// parkKey begins the keys that FusionPBX programs for its slots.
const parkKey = "park+"

// prefixes may stand before a slot: that of the pickup target in FreeSWITCH's dialog-info, and parkKey as FusionPBX reads it.
const prefixes = `(?:\*\*)??(?:park)?\+?`

var valetSlot = regexp.MustCompile(`^\*59\d\d$`)

// Numbers lists the slots and the number of the first free one.
func (s *Settings) Numbers() []string {
	if s.FirstFree == "" {
		return s.Slots
	}
	return append(slices.Clone(s.Slots), s.FirstFree)
}

// DialledAs is Numbers and the pickup target of each slot.
func (s *Settings) DialledAs() []string {
	numbers := slices.Clone(s.Numbers())
	for _, slot := range s.Slots {
		numbers = append(numbers, "**"+slot)
	}
	return numbers
}

// HasValetSlots reports whether a slot has the number of one of FusionPBX's own.
func (s *Settings) HasValetSlots() bool { return slices.ContainsFunc(s.Slots, valetSlot.MatchString) }

func (s *Settings) slotExtension() dialplan.Extension {
	startWatchdog := fmt.Sprintf("${sched_api(+%d %s${uuid} uuid_transfer ${uuid} %s XML ${context})}",
		int(watchdogDelay.Seconds()), watchdog, downExtension)
	ask := []dialplan.Action{
		dialplan.Do("eval", startWatchdog),
		dialplan.Do("park", "%["+askingVar+"=$1,"+arrivalVar+"=${create_uuid()}]"),
	}

	expression := "^" + prefixes + strings.TrimPrefix(dialplan.OneOf(s.Numbers()), "^")
	conditions := []dialplan.Condition{dialplan.When("destination_number", expression, ask...)}
	if s.HasValetSlots() {
		// A call that FusionPBX itself has parked under the number is left to its dialplan, or nobody could retrieve it.
		// The angle brackets are in hexadecimal, since FusionPBX's editor would not keep them.
		conditions = []dialplan.Condition{
			dialplan.When("destination_number", expression, dialplan.Now("set", "pbxmate_slot=$1")),
			dialplan.When("${pbxmate_slot} ${valet_info(park@${domain_name})}", `(?s)^(\S+) (?!.*\x3e\1\x3c)`, ask...),
		}
	}

	extension := dialplan.New("pbxmate_parking", dialplan.Number, slices.Insert(conditions, 0, dialplan.InDomains(s.Domains))...)
	extension.Numbers = s.DialledAs()
	return extension
}

// transferBudget is renewed on each round, or FreeSWITCH would drop a patient caller as a routing loop.
const transferBudget = "max_session_transfers=70"

// ringApp rings a user, and lets the caller go on when there is no answer.
func ringApp(ringTime time.Duration, user, music string) esl.App {
	callerVars := "%|[continue_on_fail=true|hangup_after_bridge=true|transfer_ringback=" + music + "]"
	calledVars := fmt.Sprintf("{originate_timeout=%d,ignore_early_media=true}", int(ringTime.Seconds()))
	return esl.App{Name: "bridge", Arg: callerVars + calledVars + "user/" + user}
}

// playable still plays when the music cannot be opened, where a bare file would end the call.
func playable(music string) string { return "file_string://" + music + "!silence_stream://1000" }

func pauseWith(music string) string {
	return fmt.Sprintf("{timeout=%d}file_string://%s!silence_stream://%[1]d", retryPause.Milliseconds(), music)
}
