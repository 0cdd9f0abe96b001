package parking

import (
	"fmt"
	"slices"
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
	numbers := s.Slots
	if s.FirstFree != "" {
		numbers = append(slices.Clone(numbers), s.FirstFree)
	}

	ringBack := ringApp(s.RingTime.Std(), "$1@${pbxmate_domain}", "${hold_music}")
	startWatchdog := fmt.Sprintf("${sched_api(+%d %s${uuid} uuid_transfer ${uuid} %s XML ${context})}",
		int(watchdogDelay.Seconds()), watchdog, downExtension)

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
		dialplan.New("pbxmate_parking", dialplan.Number,
			dialplan.InDomains(s.Domains),
			dialplan.When("destination_number", dialplan.OneOf(numbers),
				dialplan.Do("eval", startWatchdog),
				dialplan.Do("park", "%["+askingVar+"=$1,"+arrivalVar+"=${create_uuid()}]"))),
	}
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
