package recording

import (
	"strings"

	"pbxmate/esl"
)

// FreeSWITCH writes a recording's first frame at once, sooner than any event can be answered.
// So what protects that frame is left on the legs beforehand, for FreeSWITCH to run.
const (
	// maskAtBridgeVar runs on the leg's own thread, just after its execute_on_pre_bridge and before it reads a frame.
	maskAtBridgeVar = "api_before_bridge_pbxmate"
	// maskLastStarted does nothing unless the leg or its partner is masked, since uuid_record has no action "none".
	maskLastStarted = "uuid_record ${uuid} " +
		"${cond(x${" + maskVar + "}${uuid_getvar(${bridge_uuid} " + maskVar + ")} == x_undef_ ? none : mask)} " +
		"${current_application_data}" // record_session's path, which both commands split alike

	holdBackVar = "execute_on_pre_bridge_pbxmate"
	holdBackApp = "sleep 300"
)

// maskAtBridge has FreeSWITCH itself mask the recording that a leg starts as it is bridged to a masked call,
// as a queue's agent does.
func (f *Feature) maskAtBridge(event esl.Event, leg *esl.Leg) {
	state := f.state(leg)
	if !state.masksAtBridge && strings.HasPrefix(event.Var("execute_on_pre_bridge"), "record_session") {
		state.masksAtBridge = true
		f.fs.SetVar(leg, maskAtBridgeVar, maskLastStarted)
	}
}

// holdBack has a masked leg wait early in a bridge, which gives the daemon time for its partner's other recordings.
// A leg that records at that moment must not wait, since it would write frames before maskAtBridgeVar has run.
func (f *Feature) holdBack(leg *esl.Leg) {
	app := ""
	if state := f.state(leg); state.isMasked() && !state.masksAtBridge {
		app = holdBackApp
	}
	f.fs.SetVar(leg, holdBackVar, app)
}
