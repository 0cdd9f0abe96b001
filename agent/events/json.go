package events

import (
	"encoding/json"
	"strconv"
	"time"
)

// AppendJSON writes what encoding/json would, on one line. That library would cost more than all the rest of a delivery.
func (e *Event) AppendJSON(b []byte) []byte {
	b = e.ID.Append(append(b, `{"id":"`...))
	b = appendString(append(b, `","type":`...), string(e.Type))
	b = strconv.AppendInt(append(b, `,"version":`...), int64(e.Version), 10)
	b = appendTime(b, `,"timestamp":`, e.Timestamp)
	b = appendString(append(b, `,"tenant":`...), e.Tenant)

	b = append(b, `,"data":`...)
	start := len(b)
	b = e.Data.appendFields(b)
	if len(b) == start {
		return append(b, "{}}"...)
	}
	b[start] = '{' // in place of the first field's comma
	return append(b, "}}"...)
}

func (d *Data) appendFields(b []byte) []byte {
	b = appendText(b, `,"call":`, d.Call)
	b = appendText(b, `,"call_id":`, d.CallID)
	b = appendText(b, `,"direction":`, d.Direction)
	b = appendText(b, `,"from":`, d.From)
	b = appendText(b, `,"from_name":`, d.FromName)
	if d.Withheld {
		b = append(b, `,"withheld":true`...)
	}
	b = appendText(b, `,"to":`, d.To)
	b = appendText(b, `,"extension":`, d.Extension)
	b = appendText(b, `,"trunk":`, d.Trunk)
	b = appendTime(b, `,"started":`, d.Started)
	b = appendTime(b, `,"answered":`, d.Answered)
	if d.Status != 0 {
		b = strconv.AppendInt(append(b, `,"status":`...), int64(d.Status), 10)
	}
	b = appendText(b, `,"cause":`, d.Cause)
	if d.Details == nil {
		return b
	}

	b = appendText(b, `,"related_call":`, d.RelatedCall)
	b = appendText(b, `,"shown_number":`, d.ShownNumber)
	b = appendText(b, `,"shown_name":`, d.ShownName)
	b = appendText(b, `,"slot":`, d.Slot)
	b = appendText(b, `,"by":`, d.By)
	b = appendText(b, `,"reason":`, d.Reason)
	b = appendText(b, `,"node":`, d.Node)
	b = appendText(b, `,"budget":`, d.Budget)
	b = appendText(b, `,"key":`, d.Key)
	return appendText(b, `,"limit":`, d.Limit)
}

func appendText(b []byte, key, value string) []byte {
	if value == "" {
		return b
	}
	return appendString(append(b, key...), value)
}

// appendTime writes UTC to the millisecond, which every language can read.
func appendTime(b []byte, key string, t time.Time) []byte {
	if t.IsZero() {
		return b
	}

	b = append(append(b, key...), '"')
	b = time.UnixMilli(t.UnixMilli()).UTC().AppendFormat(b, time.RFC3339Nano)
	return append(b, '"')
}

// appendString leaves any text that needs escaping to the library.
func appendString(b []byte, text string) []byte {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&' {
			quoted, _ := json.Marshal(text) // text always encodes
			return append(b, quoted...)
		}
	}
	return append(append(append(b, '"'), text...), '"')
}
