package parking

import (
	"html"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/esl"
)

const (
	// probeSettle lets FreeSWITCH's own answer to a subscription pass, which may come after ours and darken the lamp.
	probeSettle = 500 * time.Millisecond
	// expiryMargin covers the time until FreeSWITCH notices that a subscription has run out.
	expiryMargin = time.Minute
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
	key, host, _ := strings.Cut(probe["to"], "@")
	slot := strings.TrimPrefix(key, parkKey)
	if !slices.Contains(f.settings.Slots, slot) {
		return
	}

	seconds, _ := strconv.Atoi(probe["expires"])
	w := watcher{CallID: probe["sub-call-id"], Slot: slot, Host: host}
	w.Expires = time.Now().UTC().Add(time.Duration(seconds)*time.Second + expiryMargin).Truncate(time.Second)
	_ = w.From.UnmarshalText([]byte(probe["from"])) // nobody, when it is no user's name
	if w.CallID != "" {
		f.addWatcher(w)
	}

	f.lightLamp(w)
	f.fs.After(probeSettle, func() { f.lightLamp(w) })
}

func (f *Feature) lightLamp(w watcher) {
	at := slotID{w.Slot, w.Host}
	switch {
	case f.parked[at] == nil:
	case w.CallID == "": // the probe is for no one subscription
		f.publishLamp(at)
	case !f.isForeign(w.From, at.domain):
		f.notify(w, at)
	}
}

// publishLamp tells all who watch a slot. Where that would include another domain's user, it tells each of the others.
func (f *Feature) publishLamp(at slotID) {
	rightful, overheard := f.watchersOf(at)
	if overheard {
		for _, w := range rightful {
			f.notify(w, at)
		}
		return
	}

	f.fs.Fire("PRESENCE_IN", append(f.lampState(at), "proto: sip")...)
	f.fs.Fire("PRESENCE_IN", append(f.lampState(at), "proto: park")...) // for the keys that begin with parkKey
}

func (f *Feature) notify(w watcher, at slotID) {
	f.fs.Fire("PRESENCE_IN", append(f.lampState(at), "call-id: "+w.CallID)...)
}

// lampState is the headers from which FreeSWITCH writes the dialog-info (RFC 4235).
func (f *Feature) lampState(at slotID) []string {
	// The id is no channel's UUID, which would divert the event to that channel.
	headers := []string{
		"from: " + at.String(), "login: " + at.String(), "unique-id: pbxmate-" + at.String(),
		"event_type: presence", "alt_event_type: dialog", "presence-call-direction: outbound",
	}
	call := f.parked[at]
	if call == nil {
		return append(headers, "answer-state: terminated", "channel-state: CS_HANGUP", "status: Available", "rpid: unknown")
	}

	party := call.leg.Party
	return append(headers, "answer-state: confirmed", "channel-state: CS_ROUTING",
		"force-status: Active", "status: Active", "rpid: on-the-phone",
		"Caller-Caller-ID-Name: "+xmlText(party.Name), "Caller-Caller-ID-Number: "+xmlText(party.Number),
		"Presence-Privacy: "+strconv.FormatBool(party.Withheld))
}

// xmlText escapes what FreeSWITCH copies into XML as it is. Without underscores, no name can spell mod_event_socket.
func xmlText(text string) string { return strings.ReplaceAll(html.EscapeString(text), "_", "&#95;") }
