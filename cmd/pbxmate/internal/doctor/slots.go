package doctor

import (
	"fmt"
	"slices"
	"strings"

	"pbxmate/esl"
	"pbxmate/esl/parking"
)

const (
	parkingExtension = "pbxmate_parking"
	// valetPrefix begins the names of FusionPBX's parking dialplans, whose numbers the slots may take over.
	valetPrefix = "valet_park"
	// valetFirstFree is the number of its valet_park_auto, which parks in *5901 and up.
	valetFirstFree = "*5900"
)

// checkSlots lets a broad pattern below the slots pass: the slots are meant to be exceptions to it.
func checkSlots(t reporter, c callContext, settings *parking.Settings) {
	const fix = "choose other numbers in [parking], or switch that extension off"
	position := slices.IndexFunc(c.Extensions, func(e extension) bool { return e.Name == parkingExtension })
	reachable := settings.DialledAs()

	for i, e := range c.Extensions {
		if e.isHook() || esl.IsTrue(e.Continue) {
			continue
		}

		if i < position {
			if taken := e.takes(reachable...); len(taken) > 0 {
				t.fault(fmt.Sprintf("%s takes %s before parking does", e.Name, strings.Join(taken, " ")),
					"install the dialplan again, or "+fix)
			}
			continue
		}

		taken := e.takes(settings.Numbers()...)
		if len(taken) > 0 && !e.takesMostLike(taken[0]) && !strings.HasPrefix(e.Name, valetPrefix) {
			t.fault(fmt.Sprintf("%s has %s too, and cannot be reached there", e.Name, strings.Join(taken, " ")), fix)
		}
	}

	if sharesSlotsWithValet(c, settings) {
		t.warn(valetFirstFree+" parks with FusionPBX, which takes a slot of pbxmate's for free when it is not",
			fmt.Sprintf("set first_free = %q in [parking], and install the dialplan again", valetFirstFree))
	}
}

func sharesSlotsWithValet(c callContext, settings *parking.Settings) bool {
	hasAuto := slices.ContainsFunc(c.Extensions, func(e extension) bool { return e.Name == valetPrefix+"_auto" })
	return hasAuto && settings.HasValetSlots() && !slices.Contains(settings.Numbers(), valetFirstFree)
}

// checkAccounting finds FusionPBX's dialplans that a call to a slot must meet, and would miss.
func checkAccounting(t reporter, c callContext, install string) {
	accounting := []string{"caller-details", "call-direction", "record_all", "user_record"}
	position := slices.IndexFunc(c.Extensions, func(e extension) bool { return e.Name == parkingExtension })
	if position < 0 {
		return
	}

	for _, e := range c.Extensions[position:] {
		if slices.Contains(accounting, e.Name) {
			t.fault(fmt.Sprintf("%s comes before %s, so calls to a slot are not recorded and accounted as others are",
				parkingExtension, e.Name), install+"; if that does not move it, choose slots that no earlier dialplan takes")
			return
		}
	}
}
