package picture

import (
	"cmp"
	"context"
	"encoding/json"
	"regexp"
	"strconv"
	"time"
)

// Event is the headers of one of FreeSWITCH's events, or of a channel's dump.
type Event map[string]string

// Listen sends commands on an event socket connection of its own, calls ready, and then
// passes on each event until the connection or ctx ends.
type Listen func(ctx context.Context, commands []string, ready func(), take func(Event)) error

// Marker is a command whose event passes through FreeSWITCH's queue behind all earlier ones, and so dates the picture.
const Marker = "bgapi echo " + markerText

const markerText = "pbxmate-picture"

// Subscription is for Listen. One of the filters must match, which leaves out other jobs,
// the commands that only ask, and the other applications of a leg that has not been bridged.
var Subscription = []string{
	"filter Event-Name /^(?!CHANNEL_EXECUTE|BACKGROUND_JOB|CUSTOM|API)/",
	"filter Application /" + placeApplication.String() + "/",
	"filter Application-Data /" + placeScript.String() + "/",
	"filter Action /" + seatAction.String() + "/",
	"filter Application /^record_session_/",
	"filter variable_bridge_uuid /./",
	"filter API-Command /(?i)^uuid_(?!dump|buglist|getvar|exists)/",
	"filter Event-Subclass /^sofia::(register|reinvite)$/",
	"filter Job-Command-Arg " + markerText,
	"event json CHANNEL_CREATE CHANNEL_UUID CHANNEL_PROGRESS CHANNEL_PROGRESS_MEDIA CHANNEL_ANSWER CHANNEL_BRIDGE CHANNEL_UNBRIDGE " +
		"CHANNEL_HOLD CHANNEL_UNHOLD CHANNEL_HANGUP CHANNEL_EXECUTE CHANNEL_EXECUTE_COMPLETE RECORD_START " +
		"MEDIA_BUG_START MEDIA_BUG_STOP API " +
		"ADD_SCHEDULE DEL_SCHEDULE BACKGROUND_JOB CUSTOM conference::maintenance sofia::register sofia::reinvite",
}

var (
	placeApplication = regexp.MustCompile(`^(conference|callcenter|fifo|voicemail)$`)
	placeScript      = regexp.MustCompile(`^app\.lua\svoicemail$`)
	seatAction       = regexp.MustCompile(`^(add|mute|unmute|deaf|undeaf)-member$`)
)

// isOnlyWatched holds for an event that bears on a leg's Media, and on nothing else in the picture.
func (e Event) isOnlyWatched() bool {
	switch e.name() {
	case "CHANNEL_EXECUTE", "CHANNEL_EXECUTE_COMPLETE":
		return !placeApplication.MatchString(e["Application"]) && !placeScript.MatchString(e["Application-Data"])
	case "conference::maintenance":
		return !seatAction.MatchString(e["Action"])
	case "API", "MEDIA_BUG_START", "MEDIA_BUG_STOP", "sofia::reinvite":
		return true
	}
	return false
}

// ParseDump reads the answer to `uuid_dump UUID json`. It leaves out the variables that are arrays.
func ParseDump(text string) (Event, error) {
	var headers map[string]json.RawMessage
	if err := json.Unmarshal([]byte(text), &headers); err != nil {
		return nil, err
	}

	dump := make(Event, len(headers))
	for name, raw := range headers {
		var value string
		_ = json.Unmarshal(raw, &value)
		dump[name] = value
	}
	return dump, nil
}

// Var is a channel variable.
func (e Event) Var(name string) string { return e["variable_"+name] }

func (e Event) name() string { return cmp.Or(e["Event-Subclass"], e["Event-Name"]) }

func (e Event) number(header string) int64 {
	number, _ := strconv.ParseInt(e[header], 10, 64)
	return number
}

func (e Event) time() time.Time { return time.UnixMicro(e.number("Event-Date-Timestamp")) }
