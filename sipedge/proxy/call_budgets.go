package proxy

import (
	"slices"
	"time"

	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/rules/variable"
	"pbxmate/sipedge/sip"
)

func overBudget(refusal *budget.Refusal) outcome {
	reason := "Over Budget (" + refusal.Budget + ")"
	if refusal.Locked {
		reason = "Budget Locked (" + refusal.Budget + ")"
	}
	return outcome{status: sip.StatusForbidden, reason: reason, cause: OverBudget, detail: refusal.String()}
}

// admit takes the fork's target through the budgets, and then through the limits.
// A budget's refusal is about the caller, so no other target is tried.
func (f *serialFork) admit() {
	rc := f.context
	refusal := f.chargeBudgets()
	if refusal == nil {
		rc.admit(f.scopes, f.admitted)
		return
	}

	refused := overBudget(refusal)
	f.recordAttempt(f.target.Address.String(), refused)
	rc.considerResponse(refused, calleeFailure)
	f.end()
}

// chargeBudgets charges a call once to each account, however many targets it tries.
func (f *serialFork) chargeBudgets() (refusal *budget.Refusal) {
	rc, c := f.context, f.context.call
	ledger := rc.proxy.budgets
	if !ledger.HasBudgets() || !rc.initial.isOutbound() || c.kind != counted || rc.plan.Emergency {
		return nil
	}

	f.accounts = ledger.AccountsOf(f.variables())
	c.shard.variables = variable.Scope{} // it must not keep the request
	missing := f.accounts
	if len(c.claims()) > 0 {
		missing = slices.DeleteFunc(slices.Clone(missing), c.hasClaim)
	}
	if len(missing) == 0 {
		return nil
	}

	s := c.supervise()
	s.claims, refusal = ledger.Admit(s.claims, missing, c.forBudget())
	return refusal
}

// variables is what a rule would see of the call at the fork's target.
func (f *serialFork) variables() *variable.Scope {
	if f.rules != nil {
		return f.rules.Scope()
	}

	rc := f.context
	scope := &rc.call.shard.variables
	*scope = variable.Scope{
		Message: rc.initial.message, Request: rc.initial.message, URI: inDomain(rc.initial.dialled, f.target.Trunk.Domain),
		Source: rc.server.Flow.Remote, Socket: rc.server.Flow.Local, NextHop: f.target.Address,
		Now: rc.call.record.Started, Direction: string(Outbound), Dialling: f.target.Dialling(),
		Trunk: f.target.Trunk.Name, TrunkAttributes: f.target.Trunk.Attributes,
		PBX: rc.initial.source.PBX.Name, Tenant: rc.plan.Tenant, User: rc.initial.user,
	}
	return scope
}

func (c *call) forBudget() budget.Call {
	return budget.Call{CallID: c.record.CallID, Tenant: c.record.Tenant}
}

func (c *call) claims() []budget.Claim {
	if c.supervision == nil {
		return nil
	}
	return c.supervision.claims
}

func (c *call) hasClaim(id budget.ID) bool {
	return slices.ContainsFunc(c.claims(), func(claim budget.Claim) bool { return claim.ID == id })
}

func (c *call) releaseClaims(unwanted func(budget.ID) bool) {
	if len(c.claims()) > 0 {
		c.supervision.claims = c.shard.proxy.budgets.Release(c.supervision.claims, unwanted)
	}
}

// startMinutes keeps the accounts of the branch that was answered, and has them count the talk.
func (c *call) startMinutes(accounts []budget.ID) {
	if len(c.claims()) > len(accounts) {
		c.releaseClaims(func(id budget.ID) bool { return !slices.Contains(accounts, id) })
	}
	if len(c.claims()) > 0 {
		c.shard.proxy.budgets.Answer(c.claims())
	}
}

// EndLockedCalls ends every call that has a claim on a locked account. It is called from off the loops.
func (p *Proxy) EndLockedCalls() {
	p.eachCall(func(c *call) {
		if len(c.claims()) == 0 {
			return
		}
		if refusal := p.budgets.Lockout(c.claims()); refusal != nil {
			c.hangUp(overBudget(refusal))
		}
	})
}

// A busy edge journals a call for its budgets only if it lasts, so that a flood of short calls costs no writing.
const (
	journalledAtOnce = 20 // calls in a second, on each loop
	journalDelay     = 3 * time.Second
)

// lateEntry is a call that is yet to be journalled.
type lateEntry call

// allowance counts the calls that a loop has journalled at once in this second.
type allowance struct {
	second int64
	used   int
}

// postponeEntry reports whether a call that is journalled only for its budgets is to wait.
func (c *call) postponeEntry() (postponed bool) {
	a := &c.shard.journalled
	if second := c.record.Answered.Unix(); second > a.second {
		*a = allowance{second: second}
	}

	a.used++
	if a.used > journalledAtOnce {
		c.shard.loop.Set(&c.supervision.entryTimer, journalDelay, (*lateEntry)(c))
	}
	return a.used > journalledAtOnce
}

// Expire writes the entry.
func (e *lateEntry) Expire() {
	c := (*call)(e)
	c.inJournal = true
	c.updateJournal()
}
