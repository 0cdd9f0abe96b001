package history

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"pbxmate/internal/terminal"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/sip"
)

const (
	recordVersion = 1
	maxText       = 256 // bytes of any text that a peer chose
	maxAttempts   = 64
)

// Outcome sorts calls by who is to blame, if anyone.
type Outcome string

// The outcomes.
const (
	Answered   Outcome = "answered"
	Unanswered Outcome = "unanswered" // busy, declined, cancelled or left ringing
	Failed     Outcome = "failed"
)

// Outcomes lists them all.
var Outcomes = [...]Outcome{Answered, Unanswered, Failed}

// calleeStatuses say that the call reached a callee who did not take it.
var calleeStatuses = []int{sip.StatusTemporarilyUnavailable, sip.StatusBusyHere, sip.StatusBusyEverywhere, sip.StatusDecline}

func outcomeOf(c *proxy.CallRecord) Outcome {
	switch {
	case c.Cause == proxy.NoRelay, c.Cause == proxy.MediaRefused, c.Cause == proxy.NoACK:
		return Failed
	case sip.IsSuccess(c.Status):
		return Answered
	case c.Cause == proxy.Cancelled, c.Cause == proxy.NoAnswer:
		return Unanswered
	case c.Cause == proxy.Rejected && slices.Contains(calleeStatuses, c.Status):
		return Unanswered
	default:
		return Failed
	}
}

// Record is a call that has ended.
type Record struct {
	Version int `json:"version"`
	proxy.CallRecord
	Outcome     Outcome `json:"outcome"`
	TalkSeconds float64 `json:"talk_seconds"`
}

func newRecord(c *proxy.CallRecord) Record {
	r := Record{Version: recordVersion, CallRecord: *c, Outcome: outcomeOf(c)}
	if !c.Answered.IsZero() {
		r.TalkSeconds = float64(c.Ended.Sub(c.Answered).Milliseconds()) / 1000
	}

	for _, text := range [...]*string{&r.CallID, &r.From, &r.FromName, &r.To, &r.Detail} {
		*text = clip(*text)
	}

	r.Attempts = slices.Clone(c.Attempts[max(0, len(c.Attempts)-maxAttempts):])
	for i := range r.Attempts {
		r.Attempts[i].Detail = clip(r.Attempts[i].Detail)
	}
	return r
}

// SetUpDelay is the time from an outbound INVITE to ringing or the answer.
func (r *Record) SetUpDelay() (delay time.Duration, known bool) {
	heard := cmp.Or(r.Ringing, r.Answered)
	return heard.Sub(r.Started), r.Direction == proxy.Outbound && !r.Restored && !heard.IsZero()
}

func clip(text string) string {
	if len(text) > maxText {
		return strings.Clone(text[:maxText])
	}
	return text
}

// Records is a listing, newest first.
type Records []Record

// WriteText prints a table.
func (records Records) WriteText(w io.Writer) {
	table := terminal.Table{{"ENDED", "DIRECTION", "TRUNK", "FROM", "TO", "TALK", "STATUS", "CAUSE", "CALL-ID"}}
	for _, r := range records {
		cause := string(r.Cause)
		if r.Detail != "" {
			cause += ": " + r.Detail
		}
		if r.Media != nil && r.Media.OneWay {
			cause += ", one-way audio"
		}
		table.Add(r.Ended.Format(time.DateTime), string(r.Direction), r.Trunk, r.From, r.To,
			fmt.Sprintf("%.0fs", r.TalkSeconds), fmt.Sprint(r.Status), cause, r.CallID)
	}
	table.Write(w)
}
