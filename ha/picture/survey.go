package picture

import (
	"regexp"
	"slices"
	"strings"
	"time"
)

// A leg has its Media only from a look at it that no event has followed. Each event about the leg takes it away at
// once, and the next look decides anew. Looks are repeated, since a phone's move behind NAT comes with no event.
const (
	settleTime   = 300 * time.Millisecond // before a look, so that what the event announced has happened
	lookInterval = 2 * time.Second
)

// watch is what no dump shows of a leg. It is not stored, so a leg that was bridged before the subscription gets no Media.
type watch struct {
	bridgedAt time.Time // zero while it is not bridged
	running   int       // applications that have suspended the bridge, such as a playback or a prompt for digits
	paused    bool      // by uuid_pause
	masked    bool      // a recording is masked or paused
	disturbed bool      // at any time, something may have parted it from its partner

	events  uint64
	lookDue time.Time
}

// Look is a leg that is to be dumped, and given to See.
type Look struct {
	UUID   string
	events uint64
}

// What leaves two phones hearing each other. Call features and the recovery do these to a leg that has just come back,
// and FreeSWITCH announces the bridge of a recovered call as the application uuid_bridge.
var (
	harmlessApplication = regexp.MustCompile(`^(eval|log|set|unset|export|park|uuid_bridge|record_session|bind_meta_app|(bind|clear)_digit_action|digit_action_set_realm)$`)
	harmlessCommand     = regexp.MustCompile(`^uuid_(setvar|setvar_multi|display|park|bridge|record|media_reneg)$`)
)

// watchEvent comes before the event is applied to the leg.
func (t *Tracker) watchEvent(event Event) {
	uuid, arguments := event["Unique-ID"], strings.Fields(event["API-Command-Argument"])
	if event.name() == "API" && len(arguments) > 0 {
		uuid = arguments[0]
	}
	w := t.unsettle(uuid)
	if w == nil {
		return
	}

	switch event.name() {
	case "CHANNEL_EXECUTE":
		w.running++
		w.disturbed = w.disturbed || !harmlessApplication.MatchString(event["Application"])
		w.takeRecordControl(strings.TrimPrefix(event["Application"], "record_session_"))
	case "CHANNEL_EXECUTE_COMPLETE":
		w.running = max(0, w.running-1)
	case "MEDIA_BUG_START":
		w.disturbed = w.disturbed || event["Media-Bug-Function"] != recorder
	case "CHANNEL_HOLD", "CHANNEL_UNBRIDGE", "sofia::reinvite":
		w.disturbed = true
	case "API":
		w.takeCommand(strings.ToLower(event["API-Command"]), arguments[1:])
	}
}

// unsettle takes a leg's Media away until the next look. It returns nil for a leg that is not in the picture.
func (t *Tracker) unsettle(uuid string) *watch {
	leg, w := t.legs[uuid], t.watches[uuid]
	if leg == nil {
		return nil
	}

	w.events++
	w.lookDue = time.Now().Add(settleTime)
	t.setMedia(leg, Media{})
	return w
}

func (t *Tracker) setMedia(leg *Leg, media Media) {
	if leg.Media != media {
		leg.Media = media
		t.touch(leg.UUID)
	}
}

func (w *watch) takeCommand(command string, arguments []string) {
	w.disturbed = w.disturbed || !harmlessCommand.MatchString(command)
	if len(arguments) == 0 {
		return
	}

	switch verb := strings.ToLower(arguments[0]); command {
	case "uuid_pause":
		w.paused = verb == "on"
	case "uuid_record":
		w.takeRecordControl(verb)
	}
}

func (w *watch) takeRecordControl(verb string) {
	switch verb {
	case "mask", "pause":
		w.masked, w.disturbed = true, true
	case "unmask", "resume":
		w.masked = false
	}
}

// Looks are at most so many of the bridged legs whose look is due, longest due first.
func (t *Tracker) Looks(limit int) (due []Look) {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	now := time.Now()
	for uuid, w := range t.watches {
		isTalking := !w.bridgedAt.IsZero() && w.running == 0 && !w.paused && !w.masked && !t.legs[uuid].Holding
		if isTalking && !now.Before(w.lookDue) {
			due = append(due, Look{uuid, w.events})
		}
	}

	slices.SortFunc(due, func(a, b Look) int { return t.watches[a.UUID].lookDue.Compare(t.watches[b.UUID].lookDue) })
	return due[:min(limit, len(due))]
}

// See takes the outcome of a look, unless an event has come since the look was asked for.
func (t *Tracker) See(look Look, media Media) {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	if w := t.watches[look.UUID]; w != nil && w.events == look.events {
		w.lookDue = time.Now().Add(lookInterval)
		t.setMedia(t.legs[look.UUID], media)
	}
}

// Course says when this FreeSWITCH bridged the leg, and whether anything here may have parted it from that partner.
func (t *Tracker) Course(uuid, partner string) (bridgedAt time.Time, parted bool) {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	leg, w := t.legs[uuid], t.watches[uuid]
	if leg == nil {
		return time.Time{}, t.ended.Contains(uuid)
	}
	return w.bridgedAt, w.disturbed || leg.Partner != "" && leg.Partner != partner
}
