package recording

import (
	"slices"
	"strings"

	"pbxmate/esl"
)

// FusionPBX's dialplans and scripts bind these for either party, straight to FreeSWITCH's own commands. A later
// binding of the same keys in the same realm replaces the earlier one. And the digits that a leg's bindings pass
// on skip those that its partner has for its peer. So binding the keys again on the leg that they come from takes them over.
const (
	StockRealm  = "local"
	StockMask   = "*5"
	StockUnmask = "*6"
	StockRecord = "*2"
)

// keyRole is what FusionPBX's keys do on a leg.
type keyRole int

const (
	untouched keyRole = iota // what FusionPBX has bound
	aliases                  // the same as pbxmate's own codes
	ignored                  // nothing
	// shutOut: a star is passed on at once, so no code that begins with one can match, not even one that
	// a transfer binds later while the daemon is down. It cannot be undone short of clearing the realm.
	shutOut
)

type stockKeys struct {
	role  keyRole
	stale bool // the dialplan may have bound them anew since
}

// takeStockKeys gives FusionPBX's keys to the users of a recorded call, and takes them from everyone else.
func (f *Feature) takeStockKeys(call []*esl.Leg) {
	recorded := slices.ContainsFunc(call, func(leg *esl.Leg) bool { return !f.state(leg).isIdle() })
	served := slices.ContainsFunc(call, func(leg *esl.Leg) bool { return leg.FusionPBX && f.settings.Domains.Cover(leg.Domain) })
	if !recorded || !served {
		return
	}

	for _, leg := range call {
		keys := &f.state(leg).stockKeys
		role := f.roleOf(leg)
		if role == untouched || (role == keys.role && !keys.stale) {
			continue
		}

		if keys.role == shutOut && role == aliases {
			f.execute(leg, esl.App{Name: "clear_digit_action", Arg: StockRealm})
		}
		*keys = stockKeys{role: role}
		f.execute(leg, f.stockKeyApps(leg, role)...)

		// Those have changed the realm.
		f.state(leg).swallowsKeys = false
		f.hideDigits(leg)
	}
}

func (f *Feature) roleOf(leg *esl.Leg) keyRole {
	state := f.state(leg)
	switch {
	case leg.IsLoopback(), !leg.Answered && !state.isMasked():
		return untouched
	case !leg.User.IsZero():
		return aliases
	case state.isMasked(), state.stockKeys.role == shutOut:
		return shutOut
	case slices.ContainsFunc(f.fs.Call(leg), func(other *esl.Leg) bool { return !other.User.IsZero() }):
		return ignored
	}
	return untouched // such as a call forwarded to a mobile, whose agent has only FusionPBX's keys
}

func (f *Feature) stockKeyApps(leg *esl.Leg, role keyRole) []esl.App {
	bind := func(keys, action string) esl.App {
		return esl.App{Name: "bind_digit_action", Arg: StockRealm + "," + keys + "," + action}
	}

	var apps []esl.App
	if role == aliases {
		apps = f.settings.bindApps(f.keysOf(leg))
	} else {
		apps = []esl.App{bind(StockMask, "pbxmate_ignored,key"), bind(StockUnmask, "pbxmate_ignored,key")}
	}
	if role == shutOut {
		apps = append(apps, bind("=*", "exec[i]:queue_dtmf,*"))
	}
	return append(apps, esl.App{Name: "digit_action_set_realm", Arg: f.realmOf(leg)})
}

// keysOf are the codes that work on a leg.
func (f *Feature) keysOf(leg *esl.Leg) []key {
	if leg.User.IsZero() {
		return nil
	}
	keys := f.settings.keys()
	if f.state(leg).stockKeys.role != aliases {
		return keys
	}

	for _, alias := range keysFor(StockMask, StockUnmask) {
		if !collides(keys, alias.code) {
			keys = append(keys, alias)
		}
	}
	return keys
}

func (f *Feature) realmOf(leg *esl.Leg) string {
	if leg.User.IsZero() {
		return StockRealm
	}
	return f.settings.DigitRealm
}

// awaitsRecordKey reports whether a ring group or call_recording_on_demand may have bound *2 for a leg's
// digits, on another leg of the call, to start a recording.
func (f *Feature) awaitsRecordKey(leg *esl.Leg) bool {
	return f.fs.Partner(leg) != nil && slices.ContainsFunc(f.fs.Call(leg)[1:], func(other *esl.Leg) bool {
		return other.FusionPBX && (f.fs.GetVar(other, "ring_group_uuid") != "" || f.fs.GetVar(other, "bind_target") != "")
	})
}

// recordKeyArguments are those of uuid_send_dtmf. Without the tilde the digits would skip the partner's bindings.
func (f *Feature) recordKeyArguments(leg *esl.Leg) string {
	return f.fs.Partner(leg).UUID + " ~" + StockRecord
}

// keepRecordKey lets *2 reach the partner's bindings when it is none of the codes.
func (f *Feature) keepRecordKey(leg *esl.Leg) {
	state := f.state(leg)
	if leg.User.IsZero() || !state.keysBound || state.isMasked() || collides(f.settings.keys(), StockRecord) {
		return
	}
	if f.awaitsRecordKey(leg) {
		binding := f.settings.DigitRealm + "," + StockRecord + ",api:uuid_send_dtmf," + f.recordKeyArguments(leg)
		f.execute(leg, esl.App{Name: "bind_digit_action", Arg: binding})
	}
}

func collides(keys []key, code string) bool {
	return slices.ContainsFunc(keys, func(k key) bool { return strings.HasPrefix(k.code, code) || strings.HasPrefix(code, k.code) })
}
