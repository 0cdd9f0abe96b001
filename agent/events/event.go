// Package events tells other programs what happens. It defines the events, and passes them to streams and webhooks.
package events

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Version changes only when a field is removed or changes its meaning.
const Version = 1

// Type is what happened.
type Type string

// The types.
const (
	CallRinging      Type = "call.ringing"
	CallAnswered     Type = "call.answered"
	CallEnded        Type = "call.ended"
	CallJoined       Type = "call.joined"
	CallerIDChanged  Type = "call.caller_id_changed"
	CallParked       Type = "call.parked"
	CallUnparked     Type = "call.unparked"
	CallMasked       Type = "call.masked"
	CallUnmasked     Type = "call.unmasked"
	CallMaskFailed   Type = "call.mask_failed"
	TrunkDown        Type = "trunk.down"
	TrunkUp          Type = "trunk.up"
	FailoverPromoted Type = "failover.promoted"
	BudgetWarned     Type = "budget.warned"
	BudgetRefused    Type = "budget.refused"
	BudgetLocked     Type = "budget.locked"
	BudgetCleared    Type = "budget.cleared"

	// StreamGap is not published. It tells one stream's reader that events may be missing before the next.
	StreamGap Type = "stream.gap"
)

// Types lists those that are published.
var Types = []Type{
	CallRinging, CallAnswered, CallEnded, CallJoined, CallerIDChanged, CallParked, CallUnparked,
	CallMasked, CallUnmasked, CallMaskFailed, TrunkDown, TrunkUp, FailoverPromoted,
	BudgetWarned, BudgetRefused, BudgetLocked, BudgetCleared,
}

// Event has the payload structure that Standard Webhooks recommends. It is never changed once it is published.
type Event struct {
	ID        ID        `json:"id"`
	Type      Type      `json:"type"`
	Version   int       `json:"version"`
	Timestamp time.Time `json:"timestamp"`
	Tenant    string    `json:"tenant"` // empty for what belongs to none
	Data      Data      `json:"data"`
}

// Data is what an event is about. A new field needs a line in json.go.
type Data struct {
	Call      string    `json:"call,omitempty"`    // the same in all the events of a call
	CallID    string    `json:"call_id,omitempty"` // SIP's
	Direction string    `json:"direction,omitempty"`
	From      string    `json:"from,omitempty"`
	FromName  string    `json:"from_name,omitempty"`
	Withheld  bool      `json:"withheld,omitempty"`
	To        string    `json:"to,omitempty"`
	Extension string    `json:"extension,omitempty"`
	Trunk     string    `json:"trunk,omitempty"`
	Started   time.Time `json:"started,omitzero"`
	Answered  time.Time `json:"answered,omitzero"`
	Status    int       `json:"status,omitempty"`
	Cause     string    `json:"cause,omitempty"`
	*Details
}

// Details are the fields that the edge's call events lack. They stand apart to keep those many events small.
type Details struct {
	RelatedCall string `json:"related_call,omitempty"`
	ShownNumber string `json:"shown_number,omitempty"`
	ShownName   string `json:"shown_name,omitempty"`
	Slot        string `json:"slot,omitempty"`
	By          string `json:"by,omitempty"`
	Reason      string `json:"reason,omitempty"`
	Node        string `json:"node,omitempty"`
	Budget      string `json:"budget,omitempty"`
	Key         string `json:"key,omitempty"`
	Limit       string `json:"limit,omitempty"`
}

// ID names an event among those of every node and every run of the daemon.
type ID struct {
	Run      uint64 // is random
	Sequence uint64 // counts from 1
}

// Append writes RUN-SEQUENCE, which is free of the full stop that Standard Webhooks forbids in an id.
func (id ID) Append(b []byte) []byte {
	b = strconv.AppendUint(b, id.Run, 16)
	return strconv.AppendUint(append(b, '-'), id.Sequence, 10)
}

func (id ID) String() string { return string(id.Append(nil)) }

// MarshalText writes what Append does.
func (id ID) MarshalText() ([]byte, error) { return id.Append(nil), nil }

// UnmarshalText reads what Append writes.
func (id *ID) UnmarshalText(text []byte) error {
	runText, sequenceText, _ := strings.Cut(string(text), "-")
	run, runErr := strconv.ParseUint(runText, 16, 64)
	sequence, sequenceErr := strconv.ParseUint(sequenceText, 10, 64)
	if runErr != nil || sequenceErr != nil {
		return fmt.Errorf("%.64q is not the id of an event", text)
	}

	*id = ID{Run: run, Sequence: sequence}
	return nil
}
