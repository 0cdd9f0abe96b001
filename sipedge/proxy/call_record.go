package proxy

import (
	"strings"
	"time"

	"pbxmate/sipedge/media"
	"pbxmate/sipedge/sip"
)

// Direction is which way a call goes.
type Direction string

// The directions.
const (
	Outbound Direction = "outbound"
	Inbound  Direction = "inbound"
)

func direction(outbound bool) Direction {
	if outbound {
		return Outbound
	}
	return Inbound
}

// State is how far a call has come.
type State string

// The states.
const (
	Calling  State = "calling"
	Ringing  State = "ringing"
	Answered State = "answered"
	Ended    State = "ended"
)

// Cause is why a call, or one branch of it, ended.
type Cause string

// The causes.
const (
	CallerHungUp  Cause = "caller_hung_up"
	CalleeHungUp  Cause = "callee_hung_up"
	Cancelled     Cause = "cancelled"
	Rejected      Cause = "rejected"
	NoAnswer      Cause = "no_answer"
	NoResponse    Cause = "no_response"
	Unreachable   Cause = "unreachable"
	AuthFailed    Cause = "auth_failed"
	NoRoute       Cause = "no_route"
	Limited       Cause = "limited"
	Drained       Cause = "drained"
	NoACK         Cause = "no_ack"
	DialogLost    Cause = "dialog_lost"
	Expired       Cause = "expired"
	RuleRefused   Cause = "rule_refused"
	RuleDropped   Cause = "rule_dropped"
	NoRelay       Cause = "no_relay"
	MediaRefused  Cause = "media_refused"
	InternalError Cause = "internal_error"
	Moved         Cause = "moved"
	HungUp        Cause = "operator_hung_up"
	MaxDuration   Cause = "max_duration"
	OverBudget    Cause = "over_budget"
)

// CallRecord describes a call. From and To are the numbers as the caller sent them.
type CallRecord struct {
	CallID    string    `json:"call_id"`
	Direction Direction `json:"direction"`
	State     State     `json:"state"`
	From      string    `json:"from"`
	FromName  string    `json:"from_name,omitempty"`
	User      string    `json:"user,omitempty"` // who authenticated at the PBX, if that says so
	To        string    `json:"to"`
	Trunk     string    `json:"trunk"`
	PBX       string    `json:"pbx"`
	Tenant    string    `json:"tenant,omitempty"` // empty when the call cannot be tied to one
	Started   time.Time `json:"started"`
	Ringing   time.Time `json:"ringing,omitzero"`
	Answered  time.Time `json:"answered,omitzero"`
	Ended     time.Time `json:"ended,omitzero"`
	Status    int       `json:"status,omitempty"` // the final response to the caller
	Cause     Cause     `json:"cause,omitempty"`
	Detail    string    `json:"detail,omitempty"`
	Attempts  []Attempt `json:"attempts,omitempty"`
	Emergency bool      `json:"emergency,omitempty"`
	Restored  bool      `json:"restored,omitempty"` // it began in another process

	Media *media.Report `json:"media,omitempty"` // nil on a trunk without a relay
}

// Attempt describes one branch, or a target that was passed over.
type Attempt struct {
	Trunk   string    `json:"trunk"`
	Address string    `json:"address"`
	Ended   time.Time `json:"ended"`
	Status  int       `json:"status"`
	Cause   Cause     `json:"cause,omitempty"`
	Detail  string    `json:"detail,omitempty"`
}

// newRecord copies what a listing shows of a call, so that the message's text is not kept.
func newRecord(m *sip.Message, outbound bool, from, to sip.URI) CallRecord {
	return CallRecord{
		CallID:    strings.Clone(m.Get(sip.CallID)),
		Direction: direction(outbound),
		State:     Calling,
		Started:   time.Now(),
		From:      strings.Clone(from.Number()),
		To:        strings.Clone(to.Number()),
	}
}
