package proxy

import (
	"cmp"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/trunk"
)

// supervision is what may make the edge end a call by itself. Most calls have none, and an emergency call never has.
type supervision struct {
	call        *call
	maxDuration time.Duration // zero is no limit
	timer       transaction.Timer
	claims      []budget.Claim
	entryTimer  transaction.Timer // for a lateEntry
}

// storedTerms is what the journal keeps of a call's supervision, and of its record.
type storedTerms struct {
	User        string        `json:"user,omitempty"`
	Tenant      string        `json:"tenant,omitempty"`
	Emergency   bool          `json:"emergency,omitempty"`
	MaxDuration conf.Duration `json:"max_duration,omitempty"`
	Accounts    []budget.ID   `json:"budgets,omitempty"`
}

func (c *call) supervise() *supervision {
	if c.supervision == nil {
		c.supervision = &supervision{call: c}
	}
	return c.supervision
}

func (c *call) maxDuration() time.Duration {
	if c.supervision == nil {
		return 0
	}
	return c.supervision.maxDuration
}

// limitDuration has the call ended when it has been answered for that long.
func (c *call) limitDuration(most time.Duration) {
	if most == 0 || c.kind != counted || c.record.Emergency {
		return
	}

	s := c.supervise()
	s.maxDuration = most
	began := cmp.Or(c.record.Answered, c.record.Started) // a token does not tell when it was answered
	c.shard.loop.Set(&s.timer, max(0, most-time.Since(began)), s)
}

// Expire ends a call that has reached max_duration.
func (s *supervision) Expire() {
	s.call.hangUp(outcome{cause: MaxDuration, detail: "it lasted " + s.maxDuration.String()})
}

// endSupervision leaves no timer or claim behind.
func (c *call) endSupervision() {
	if s := c.supervision; s != nil {
		c.shard.loop.Clear(&s.timer)
		c.shard.loop.Clear(&s.entryTimer)
		c.releaseClaims(func(budget.ID) bool { return true })
		c.supervision = nil
	}
}

// maxDuration is the shorter of the route's and the trunk's.
func (b *branch) maxDuration() time.Duration {
	return b.target.MaxDuration(cmp.Or(b.target.Trunk, b.context.initial.source.Trunk))
}

func (c *call) terms(maxDuration time.Duration, accounts []budget.ID) storedTerms {
	return storedTerms{
		User:        c.record.User,
		Tenant:      c.record.Tenant,
		Emergency:   c.record.Emergency,
		MaxDuration: conf.Duration(maxDuration),
		Accounts:    accounts,
	}
}

func (t *storedTerms) describe(record *CallRecord) {
	record.User, record.Tenant, record.Emergency = t.User, t.Tenant, t.Emergency
}

// resumeTerms puts a restored call, which is counted already, under the terms that it began with.
func (c *call) resumeTerms(terms *storedTerms) {
	c.endSupervision() // of the terms that were assumed
	terms.describe(&c.record)
	c.limitDuration(terms.MaxDuration.Std())

	if ledger := c.shard.proxy.budgets; len(terms.Accounts) > 0 && ledger.HasBudgets() {
		c.supervise().claims = ledger.Resume(terms.Accounts, c.forBudget())
	}
}

// assumeTerms is for a call that only its token tells of. Its route is lost, so its trunk's limit must do.
func (d *dialog) assumeTerms(t *trunk.Trunk) {
	c, router := d.call, d.proxy().router
	sentTo, _ := sip.ParseAddress(d.identities[token.Callee].Callee)
	c.record.Emergency = router.MayBeEmergency(c.record.To) || router.MayBeEmergency(sentTo.URI.Number())

	if t != nil {
		c.limitDuration(t.MaxDuration.Std())
	}
}
