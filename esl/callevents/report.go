package callevents

import (
	"strings"
	"time"

	"pbxmate/esl"
)

// Kind is what has happened to a call.
type Kind int

// The kinds.
const (
	Ringing Kind = iota
	Answered
	Joined
	Ended
	Noticed // another feature did what Report.Notice says
)

// Report is one event of one call, as one tenant may see it.
type Report struct {
	Kind   Kind
	Notice esl.NoticeKind
	Description
	Tenant    string
	Extension esl.Extension // nobody if the tenant has had no user in the call
	CallID    string
	Answered  time.Time

	Cause   string    // of Ended
	Related string    // the ID of the call that a party has come from, or is held in
	Shown   esl.Party // of esl.ShownOther
	Slot    string
	By      string
}

// Listener hears the reports. Neither function may wait.
type Listener struct {
	Listening func() bool
	Hear      func(Report)
}

// report completes r for each of the call's tenants. A user in r is named to their own tenant.
func (f *Feature) report(c *call, leg *esl.Leg, r Report) {
	c.isKnown = true
	if leg != nil {
		c.callID = leg.CallID
		if len(c.tenants) == 0 && leg.Domain != "" {
			c.tenants = []esl.Extension{{Domain: leg.Domain}}
		}
	}
	r.Description, r.CallID, r.Answered = c.Description, c.callID, c.answered

	if len(c.tenants) == 0 {
		f.calls.listener.Hear(r)
	}
	for _, last := range c.tenants {
		f.calls.listener.Hear(r.forTenant(last, len(c.tenants) > 1))
	}
}

func (r Report) forTenant(last esl.Extension, isShared bool) Report {
	r.Tenant = last.Domain
	if strings.EqualFold(r.Extension.Domain, last.Domain) {
		return r
	}

	r.Extension = esl.Extension{}
	if last.User != "" {
		r.Extension = last
	}
	if isShared { // these may be the other tenant's affair
		r.Related, r.Shown, r.Slot, r.By = "", esl.Party{}, "", ""
	}
	return r
}
