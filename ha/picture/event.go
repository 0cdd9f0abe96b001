package picture

import (
	"cmp"
	"context"
	"encoding/json"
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

// Subscription is for Listen. One of the filters must match, which leaves out other applications, jobs and talking.
var Subscription = []string{
	"filter Event-Name /^(?!CHANNEL_EXECUTE|BACKGROUND_JOB|CUSTOM)/",
	"filter Application /^(conference|callcenter|fifo|voicemail)$/",
	`filter Application-Data /^app\.lua\svoicemail$/`,
	"filter Action /^(add|mute|unmute|deaf|undeaf)-member$/",
	"filter Event-Subclass sofia::register",
	"filter Job-Command-Arg " + markerText,
	"event json CHANNEL_CREATE CHANNEL_UUID CHANNEL_PROGRESS CHANNEL_PROGRESS_MEDIA CHANNEL_ANSWER CHANNEL_BRIDGE CHANNEL_UNBRIDGE " +
		"CHANNEL_HOLD CHANNEL_UNHOLD CHANNEL_HANGUP CHANNEL_EXECUTE CHANNEL_EXECUTE_COMPLETE RECORD_START " +
		"ADD_SCHEDULE DEL_SCHEDULE BACKGROUND_JOB CUSTOM conference::maintenance sofia::register",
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
