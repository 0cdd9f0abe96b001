package doctor

import (
	"fmt"
	"slices"
	"strings"

	"pbxmate/esl/dialplan"
	"pbxmate/esl/recording"
)

// checkKeys finds the PBX's own uses of the mask codes and the slots' numbers.
func (d *doctor) checkKeys(c callContext) {
	t, before := d.on("keys", c.Name), len(d.Findings)
	if settings := d.config.Recording; settings != nil && c.isUsedIn(settings.Domains) {
		checkCode(t, c, "recording.mask", settings.Mask, c.bindsStockMaskKey)
		checkCode(t, c, "recording.unmask", settings.Unmask, func(a action) bool {
			return c.bindsStockMaskKey(a) || c.bindsStockKey(a, recording.StockRecord, "exec:record_session")
		})
	}
	if parking := d.config.Parking; parking != nil && c.isUsedIn(parking.Domains) {
		checkSlots(t, c, parking)
	}
	if len(d.Findings) == before && (d.config.Recording != nil || d.config.Parking != nil) {
		t.ok("nothing else uses the codes and slots")
	}
}

// checkCode passes over a binding of the very code, if the daemon shares the code with it.
func checkCode(t reporter, c callContext, key, code string, shared func(action) bool) {
	clashes := func(a action) bool {
		if boundKeys(a) == code {
			return !shared(a)
		}
		return collides(boundKeys(a), code)
	}

	for _, e := range c.Extensions {
		for _, condition := range e.Conditions {
			i := slices.IndexFunc(condition.Actions, clashes)
			if i >= 0 && !e.isHook() {
				t.fault(fmt.Sprintf("%s binds %s, which collides with %s = %q", e.Name, boundKeys(condition.Actions[i]), key, code),
					"choose another code, or switch that binding off")
				break
			}
		}
	}
}

// bindsStockMaskKey reports whether an action is FusionPBX's own key to mask or to unmask, which the daemon takes over.
func (c callContext) bindsStockMaskKey(a action) bool {
	const command = "api:uuid_record"
	return c.bindsStockKey(a, recording.StockMask, command) || c.bindsStockKey(a, recording.StockUnmask, command)
}

func (c callContext) bindsStockKey(a action, keys, command string) bool {
	return c.isFusionPBX && a.Application == "bind_digit_action" &&
		strings.HasPrefix(a.Data, recording.StockRealm+","+keys+","+command+",")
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
