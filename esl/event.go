package esl

import (
	"encoding/json"
	"fmt"
	"strconv"
	"time"
)

// Event is the headers of an event, or of a channel's dump.
type Event map[string]string

// ParseEvent reads FreeSWITCH's JSON form. Of a header with several values it keeps the first.
func ParseEvent(data []byte) (Event, error) {
	var headers map[string]headerValue
	if err := json.Unmarshal(data, &headers); err != nil {
		return nil, fmt.Errorf("read an event: %w", err)
	}
	event := make(Event, len(headers))
	for name, value := range headers {
		event[name] = string(value)
	}
	return event, nil
}

type headerValue string

func (v *headerValue) UnmarshalJSON(data []byte) error {
	if data[0] != '[' {
		return json.Unmarshal(data, (*string)(v))
	}
	var values []string
	err := json.Unmarshal(data, &values)
	if len(values) > 0 {
		*v = headerValue(values[0])
	}
	return err
}

// Name is the event's name, or the subclass of a custom one.
func (e Event) Name() string {
	if e["Event-Name"] == "CUSTOM" {
		return e["Event-Subclass"]
	}
	return e["Event-Name"]
}

// UUID names the channel that the event is about.
func (e Event) UUID() string { return e["Unique-ID"] }

// Var is a channel variable.
func (e Event) Var(name string) string { return e["variable_"+name] }

// Time reads a header that counts microseconds. It is zero when the header is absent or 0.
func (e Event) Time(header string) time.Time {
	micros, _ := strconv.ParseInt(e[header], 10, 64)
	if micros == 0 {
		return time.Time{}
	}
	return time.UnixMicro(micros)
}
