package register

import "time"

// State is where a trunk's registration stands.
type State string

// The states.
const (
	Standby       State = "standby" // this node is not active, or another owns the trunk
	Registering   State = "registering"
	Registered    State = "registered"
	Failed        State = "failed" // the last update; an earlier binding lasts until Expires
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
func (c *Client) Status(trunk string) (Status, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	reg := c.registrations[trunk]
	if reg == nil {
		return Status{}, false
	}

	status := Status{State: reg.state(), Failures: reg.failures, Next: reg.next, CSeq: reg.session.cseq}
	if reg.failure != nil {
		status.Reason, status.Code = reg.failure.reason, reg.failure.status
	}
	if reg.session.cseq != 0 {
		status.CallID = reg.session.callID(c.secret, reg.trunk)
	}
	if held := reg.session.binding; reg.bound() {
		status.Expires, status.Granted = held.expires(), held.granted
		status.Server, status.Contact = held.server.String(), held.contact
	}
	return status, true
}

// CallID is that of the trunk's REGISTER requests, or "" when it sends none.
func (c *Client) CallID(trunk string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if reg := c.registrations[trunk]; reg != nil {
		return reg.session.callID(c.secret, reg.trunk)
	}
	return ""
}
