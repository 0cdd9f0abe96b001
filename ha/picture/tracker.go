package picture

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"pbxmate/internal/wake"
)

// remembered bounds each of the lists of recent things.
const remembered = 4096

// Tracker draws the picture of this node's FreeSWITCH. It does no I/O.
type Tracker struct {
	Changed wake.Signal

	moves func(profile string, dialog Dialog) bool

	mutex     sync.Mutex
	core      string
	asOf      time.Time
	legs      map[string]*Leg
	watches   map[string]*watch // one for each of legs
	changed   map[string]bool
	inherited map[string]Leg // what is known of legs that are about to appear

	ended         *lru.Cache[string, struct{}]
	registrations *lru.Cache[Registration, struct{}]
	requests      *lru.Cache[requestKey, request]
	byRequest     map[requestKey]string
}

// NewTracker follows the legs for which moves holds: those that a failover takes along.
func NewTracker(moves func(profile string, dialog Dialog) bool) *Tracker {
	t := &Tracker{Changed: wake.New(), moves: moves}
	t.ended, _ = lru.New[string, struct{}](remembered) // it fails only for a size below 1
	t.registrations, _ = lru.New[Registration, struct{}](remembered)
	t.requests, _ = lru.New[requestKey, request](remembered)
	t.Reset("")
	return t
}

// Reset begins a new picture, of the FreeSWITCH process with this core UUID.
func (t *Tracker) Reset(core string) {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	// A connection may be lost in the middle of a recovery, which still needs these.
	if core != t.core || t.inherited == nil {
		t.inherited = map[string]Leg{}
		t.ended.Purge()
		t.registrations.Purge()
	}

	t.core = core
	t.asOf = time.Time{}
	t.legs = map[string]*Leg{}
	t.watches = map[string]*watch{}
	t.changed = map[string]bool{}
	t.byRequest = map[requestKey]string{}
}

// Inherit keeps what an earlier picture knew of a leg, for when that leg appears here.
func (t *Tracker) Inherit(leg Leg) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.inherited[leg.UUID] = leg
}

// Take applies an event, or a channel's dump.
func (t *Tracker) Take(event Event) {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	t.watchEvent(event)
	if event.isOnlyWatched() {
		return
	}

	switch event.name() {
	case "BACKGROUND_JOB":
		t.asOf = event.time()
		t.Changed.Send()
	case "sofia::register":
		source := joinHostPort(event["network-ip"], event["network-port"])
		t.registrations.Add(Registration{event["profile-name"], event["from-user"], event["from-host"], event["contact"], source}, struct{}{})
	case "ADD_SCHEDULE", "DEL_SCHEDULE":
		t.takeTask(event)
	case "CHANNEL_HANGUP":
		t.remove(event["Unique-ID"])
	case "CHANNEL_UUID":
		t.remove(event["Old-Unique-ID"])
		t.takeChannel(event)
	case "CHANNEL_BRIDGE":
		t.takeChannel(event)
		t.setPartners(event["Bridge-A-Unique-ID"], event["Bridge-B-Unique-ID"])
	case "CHANNEL_UNBRIDGE":
		t.clearPartners(event["Unique-ID"])
	default:
		t.takeChannel(event)
	}
}

func (t *Tracker) takeChannel(event Event) {
	uuid := event["Unique-ID"]
	if !strings.HasPrefix(event["Channel-Name"], "sofia/") || t.ended.Contains(uuid) {
		return
	}

	leg := t.legs[uuid]
	isNew := leg == nil
	if isNew {
		leg = new(t.inherited[uuid])
		leg.UUID = uuid
		leg.Media = Media{}
	}
	leg.take(event)
	if isNew && !t.moves(event.Var("sofia_profile_name"), leg.Dialog) {
		return
	}

	delete(t.inherited, uuid)
	t.legs[uuid] = leg
	if isNew {
		t.watches[uuid] = new(watch)
	}
	t.addOverheard(leg)
	t.touch(uuid)
}

// takeTask follows sched_hangup. FreeSWITCH names the task after its function, and the group after the leg.
func (t *Tracker) takeTask(event Event) {
	leg := t.legs[event["Task-Group"]]
	if leg == nil || event["Task-Desc"] != "switch_ivr_schedule_hangup" {
		return
	}

	due := time.Unix(event.number("Task-Runtime"), 0)
	switch added := event.name() == "ADD_SCHEDULE"; {
	case added && (leg.HangupAt.IsZero() || due.Before(leg.HangupAt)):
		leg.HangupAt = due
	case !added && due.Equal(leg.HangupAt):
		leg.HangupAt = time.Time{}
	}
	t.touch(leg.UUID)
}

func (t *Tracker) setPartners(first, second string) {
	for uuid, partner := range map[string]string{first: second, second: first} {
		if leg := t.legs[uuid]; leg != nil {
			t.setPartner(leg, partner)
		}
	}
}

// setPartner takes "" for none. The application that has made a bridge does not suspend it.
func (t *Tracker) setPartner(leg *Leg, partner string) {
	w := t.unsettle(leg.UUID)
	w.running, w.bridgedAt = 0, time.Time{}
	if partner != "" {
		w.bridgedAt = time.Now()
	}

	leg.Partner = partner
	t.touch(leg.UUID)
}

func (t *Tracker) clearPartners(uuid string) {
	leg := t.legs[uuid]
	if leg == nil {
		return
	}

	if partner := t.legs[leg.Partner]; partner != nil && partner.Partner == uuid {
		t.setPartner(partner, "")
	}
	t.setPartner(leg, "")
}

func (t *Tracker) remove(uuid string) {
	t.ended.Add(uuid, struct{}{})
	if leg := t.legs[uuid]; leg != nil {
		t.clearPartners(uuid)
		delete(t.byRequest, requestKey{leg.Dialog.CallID, leg.Dialog.Peer})
		delete(t.legs, uuid)
		delete(t.watches, uuid)
	}
}

func (t *Tracker) touch(uuid string) {
	t.changed[uuid] = true
	t.Changed.Send()
}

// Flush returns what has changed since the last time, or else every leg.
func (t *Tracker) Flush(whole bool) Change {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	uuids := maps.Keys(t.changed)
	if whole {
		uuids = maps.Keys(t.legs)
	}

	change := Change{Core: t.core, AsOf: t.asOf, Whole: whole}
	for _, uuid := range slices.Sorted(uuids) {
		if leg := t.legs[uuid]; leg != nil {
			change.Legs = append(change.Legs, *leg)
		} else {
			change.Ended = append(change.Ended, uuid)
		}
	}
	clear(t.changed)
	return change
}

// Legs are those that are up.
func (t *Tracker) Legs() (all []Leg) {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	for _, leg := range t.legs {
		all = append(all, *leg)
	}
	return all
}

// HasEnded reports whether this FreeSWITCH has lately hung up the leg.
func (t *Tracker) HasEnded(uuid string) bool { return t.ended.Contains(uuid) }

// Registrations are the latest, oldest first.
func (t *Tracker) Registrations() []Registration { return t.registrations.Keys() }
