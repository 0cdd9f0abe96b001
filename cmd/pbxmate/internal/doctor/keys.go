package doctor

import (
	"fmt"
	"slices"
	"strings"

	"pbxmate/esl"
	"pbxmate/esl/dialplan"
)

// checkKeys finds the PBX's own uses of the mask codes and the slots' numbers.
func (d *doctor) checkKeys(c callContext) {
	t, before := d.on("keys", c.Name), len(d.Findings)
	inUse := func(domains esl.Domains) bool {
		return len(c.domains) == 0 || slices.ContainsFunc(c.domains, domains.Cover)
	}
	if recording := d.config.Recording; recording != nil && inUse(recording.Domains) {
		checkCode(t, c, "recording.mask", recording.Mask)
		checkCode(t, c, "recording.unmask", recording.Unmask)
	}
	if parking := d.config.Parking; parking != nil && inUse(parking.Domains) {
		checkSlots(t, c, parking)
	}
	if len(d.Findings) == before && (d.config.Recording != nil || d.config.Parking != nil) {
		t.ok("nothing else uses the codes and slots")
	}
}

func checkCode(t reporter, c callContext, key, code string) {
	for _, e := range c.Extensions {
		for _, condition := range e.Conditions {
			i := slices.IndexFunc(condition.Actions, func(a action) bool { return collides(boundKeys(a), code) })
			if i >= 0 && !e.isHook() {
				t.fault(fmt.Sprintf("%s binds %s, which collides with %s = %q", e.Name, boundKeys(condition.Actions[i]), key, code),
					"choose another code, or switch that binding off")
				break
			}
		}
	}
}

// boundKeys is what an action listens for during a call: keys, or ~ and an expression.
func boundKeys(a action) string {
	switch a.Application {
	case "bind_meta_app":
		if key, _, _ := strings.Cut(a.Data, " "); key != "" {
			return "*" + key
		}
	case "bind_digit_action":
		data, separator := a.Data, ","
		if len(data) > 3 && strings.HasPrefix(data, "^^") {
			data, separator = data[3:], data[2:3]
		}
		if fields := strings.Split(data, separator); len(fields) > 2 {
			return strings.TrimPrefix(fields[1], "=")
		}
	}
	return ""
}

func collides(bound, code string) bool {
	if expression, ok := strings.CutPrefix(bound, "~"); ok {
		return len(dialplan.Matching(expression, []string{code})) > 0
	}
	return bound != "" && (strings.HasPrefix(bound, code) || strings.HasPrefix(code, bound))
}
