package register

import "time"

// State is where a trunk's registration stands.
type State string

// The states.
const (
	Standby       State = "standby" // this node is not active, or another owns the trunk
	Registering   State = "registering"
	Registered    State = "registered"
	Failed        State = "failed" // the last attempt; an earlier binding lasts until Expires
	Unregistering State = "unregistering"
	Disabled      State = "disabled"
)

// Status is one trunk's registration.
type Status struct {
	State    State     `json:"state"`
	Reason   string    `json:"reason,omitempty"`
	Code     int       `json:"code,omitzero"`     // of the response that failed it
	Failures int       `json:"failures,omitzero"` // in a row
	Expires  time.Time `json:"expires,omitzero"`
	Granted  int       `json:"granted_seconds,omitzero"`
	Next     time.Time `json:"next_attempt,omitzero"`
	Server   string    `json:"server,omitempty"`
	Contact  string    `json:"contact,omitempty"`
	CallID   string    `json:"call_id,omitempty"`
	CSeq     uint32    `json:"cseq,omitzero"`
}

// Status is false for a trunk that does not register.
func (r *Client) Status(trunk string) (Status, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	l := r.lines[trunk]
	if l == nil {
		return Status{}, false
	}
	status := Status{State: l.state(), Failures: l.failures, Next: l.next, CSeq: l.session.cseq}
	if l.failure != nil {
		status.Reason, status.Code = l.failure.reason, l.failure.status
	}
	if l.session.cseq != 0 {
		status.CallID = l.session.callID(r.secret, l.trunk)
	}
	if held := l.session.binding; l.bound() {
		status.Expires, status.Granted = held.expires(), held.granted
		status.Server, status.Contact = held.server.String(), held.contact
	}
	return status, true
}

// CallID is that of the trunk's REGISTER requests, or "" when it sends none.
func (r *Client) CallID(trunk string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if l := r.lines[trunk]; l != nil {
		return l.session.callID(r.secret, l.trunk)
	}
	return ""
}

func (l *line) bound() bool {
	return l.session.binding != nil && time.Now().Before(l.session.binding.expires())
}

func (l *line) state() State {
	switch {
	case !l.wanted() && l.bound():
		return Unregistering
	case !l.wanted():
		return Disabled
	case !l.ours:
		return Standby
	case l.failure != nil:
		return Failed
	case l.bound() && sameBinding(l.session.binding.trunk, l.trunk):
		return Registered
	default:
		return Registering
	}
}
