package parking

import (
	"regexp"
	"slices"
	"strings"

	"pbxmate/esl"
)

// lampTable, in mod_hash, remembers the lit lamps for a daemon that starts later. It dies with FreeSWITCH, and must:
// a node that comes back after a failover would darken the lamps of the calls that moved.
const lampTable = "pbxmate_lamps"

var lampRow = regexp.MustCompile(`(?m)^D/` + lampTable + `_([*\d]+)@([\w.-]+)/v1,(\S+)$`)

// restoreLamps finds the parked calls that FreeSWITCH's list of channels has lost,
// and darkens the lamps of those that have gone.
func (f *Feature) restoreLamps() {
	rows, _ := f.fs.API("hash_dump db " + lampTable)
	for _, row := range lampRow.FindAllStringSubmatch(rows, -1) {
		at := slotID{slot: row[1], domain: row[2]}
		if f.fs.Leg(row[3]) == nil {
			leg := f.fs.Refresh(row[3])
			if leg != nil {
				f.syncSlot(leg)
			}
		}
		if f.parked[at] == nil {
			f.updateLamp(at)
		}
	}
}

func (f *Feature) updateLamp(at slotID) {
	if call := f.parked[at]; call != nil {
		f.fs.Run("hash insert/" + lampTable + "/" + at.String() + "/v1," + call.leg.UUID)
	} else {
		f.fs.Run("hash delete/" + lampTable + "/" + at.String())
	}
	f.counters.Occupied.Store(int64(len(f.parked)))
	f.publishLamp(at)
}

// answerProbe lights the lamp of a phone that has just subscribed, which FreeSWITCH told that the slot is idle.
func (f *Feature) answerProbe(probe esl.Event) {
	slot, domain, _ := strings.Cut(probe["to"], "@")
	at := slotID{slot, domain}
	if slices.Contains(f.settings.Slots, slot) && f.parked[at] != nil {
		f.publishLamp(at)
	}
}

func (f *Feature) publishLamp(at slotID) {
	state := []string{"answer-state: terminated", "channel-state: CS_HANGUP", "status: Available", "rpid: unknown"}
	if f.parked[at] != nil {
		state = []string{
			"answer-state: confirmed", "channel-state: CS_ROUTING",
			"force-status: Active", "status: Active", "rpid: on-the-phone",
		}
	}

	// The id is no channel's UUID, which would divert the event to that channel.
	f.fs.Fire("PRESENCE_IN", append(state,
		"proto: sip", "from: "+at.String(), "login: "+at.String(), "unique-id: pbxmate-"+at.String(),
		"event_type: presence", "alt_event_type: dialog", "presence-call-direction: inbound")...)
}
