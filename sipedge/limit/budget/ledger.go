// Package budget counts outbound calls, attempts and minutes for each caller, and warns, refuses or locks past a limit.
//
// A call is decided from memory, and never waits. Each change goes to a journal soon after.
// Redis and the pair's other node follow that journal, and what they send is merged in (record.go).
package budget

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"pbxmate/internal/wake"
	"pbxmate/sipedge/proxy/journal"
	"pbxmate/sipedge/rules/variable"
)

// Ledger is the accounts of all budgets. It is safe for concurrent use.
type Ledger struct {
	// OnEvent hears of what this node decides, and must not wait. Set it before the first call.
	OnEvent func(Event)
	// EndLockedCalls is called from Run, after an account with calls on this node was locked. Set it before Run.
	EndLockedCalls func()

	node    string
	journal *journal.Journal
	log     *slog.Logger
	budgets atomic.Pointer[[]*Budget]

	wakeWriter, wakeEnder wake.Signal

	mu      sync.Mutex
	tables  map[string]*table     // by the budget's name
	busy    map[*Account]struct{} // those with calls on this node
	dirty   []*Account
	events  []Event // that wait for the mutex to be released
	partner string  // the pair's other node
}

// Refusal is why a call may not pass.
type Refusal struct {
	ID
	Limit  Limit
	Locked bool
}

func (r *Refusal) String() string {
	if r.Locked {
		return "the budget " + r.Budget + " is locked by " + string(r.Limit)
	}
	return "the budget " + r.Budget + " is at " + string(r.Limit)
}

// Call is what an account and its events tell of a call.
type Call struct{ CallID, Tenant string }

// Configure applies validated settings. A budget keeps its accounts for as long as it keeps its name.
func (l *Ledger) Configure(budgets []*Budget) {
	l.mu.Lock()
	defer l.mu.Unlock()

	before := l.tables
	l.tables = map[string]*table{}
	for _, b := range budgets {
		t := before[b.Name]
		if t == nil {
			t = &table{accounts: map[string]*Account{}}
		}
		t.budget = b
		l.tables[b.Name] = t
		delete(before, b.Name)
	}

	for _, removed := range before {
		for _, a := range removed.accounts {
			l.drop(a)
		}
	}
	l.budgets.Store(&budgets)
}

// HasBudgets is false for a nil ledger too.
func (l *Ledger) HasBudgets() bool { return l != nil && len(*l.budgets.Load()) > 0 }

// AccountsOf names the accounts that a call is charged to.
func (l *Ledger) AccountsOf(call *variable.Scope) (ids []ID) {
	for _, b := range *l.budgets.Load() {
		if id, applies := b.accountOf(call); applies {
			ids = append(ids, id)
		}
	}
	return ids
}

// Claim is a call's place in an account, which it must release.
type Claim struct {
	ID      ID // as the call asked for it, whether or not the table had room
	account *Account
	talking bool
}

// Admit charges a new call to all of the accounts, or to none. It appends the claims to those that the call has.
func (l *Ledger) Admit(claims []Claim, ids []ID, call Call) ([]Claim, *Refusal) {
	now := currentMoment()
	l.mu.Lock()
	defer l.unlock()

	var refusal *Refusal
	held := len(claims)
	for _, id := range ids {
		t := l.tables[id.Budget]
		if t == nil { // a reload has just removed it
			continue
		}

		a := l.open(t, id.Key, call.Tenant, now)
		if a.Tenant != call.Tenant {
			a.Tenant = ""
		}
		if refused := l.judge(a, call, now); refusal == nil {
			refusal = refused
		}
		claims = append(claims, Claim{ID: ID{Budget: id.Budget, Key: a.keyFor(id.Key)}, account: a})
	}
	if refusal != nil {
		return claims[:held], refusal
	}

	for _, claim := range claims[held:] {
		l.addCall(claim.account)
		l.currentSlice(claim.account, now).Attempts++
	}
	return claims, nil
}

// keyFor is a copy of key that keeps no message's text alive.
func (a *Account) keyFor(key string) string {
	if key == a.Key {
		return a.Key
	}
	return string([]byte(key))
}

// judge takes the budget's action, if the account has no room for one more call.
func (l *Ledger) judge(a *Account, call Call, now moment) *Refusal {
	if a.isLocked() {
		l.report(a, Refused, a.LockedBy, call, now)
		return a.lockRefusal()
	}

	l.accrue(a, now)
	limit := l.usage(a, now).reached(a.budget())
	switch action := a.budget().Action; {
	case limit == "":
		return nil
	case action == Warn:
		l.report(a, Warned, limit, call, now)
		return nil
	case action == Lock:
		l.lock(a, limit, call, now)
		a.table.totals.Refusals++
		return a.lockRefusal()
	default:
		l.report(a, Refused, limit, call, now)
		return &Refusal{ID: a.ID, Limit: limit}
	}
}

func (a *Account) lockRefusal() *Refusal { return &Refusal{ID: a.ID, Limit: a.LockedBy, Locked: true} }

func (l *Ledger) lock(a *Account, limit Limit, call Call, now moment) {
	a.Locked, a.LockedBy = max(now, a.Cleared+1), limit
	l.markDirty(a)
	l.report(a, Locked, limit, call, now)
	l.wakeEnder.Send()
}

func (l *Ledger) addCall(a *Account) {
	a.calls++
	l.busy[a] = struct{}{}
}

// Resume gives claims to an answered call that began in another process. It is no new attempt, and is never refused.
func (l *Ledger) Resume(ids []ID, call Call) (claims []Claim) {
	now := currentMoment()
	l.mu.Lock()
	defer l.mu.Unlock()

	for _, id := range ids {
		t := l.tables[id.Budget]
		if t == nil {
			continue
		}

		a := l.open(t, id.Key, call.Tenant, now)
		l.addCall(a)
		l.accrue(a, now)
		a.talking++
		l.change(a, now)
		claims = append(claims, Claim{ID: id, account: a, talking: true})

		if a.isLocked() {
			l.wakeEnder.Send()
		}
	}
	return claims
}

// Answer starts to count a call's minutes.
func (l *Ledger) Answer(claims []Claim) {
	now := currentMoment()
	l.mu.Lock()
	defer l.mu.Unlock()

	for i := range claims {
		l.accrue(claims[i].account, now)
		claims[i].account.talking++
		claims[i].talking = true
	}
}

// Release gives up the claims that are unwanted, and returns the others.
func (l *Ledger) Release(claims []Claim, unwanted func(ID) bool) []Claim {
	now := currentMoment()
	l.mu.Lock()
	defer l.unlock()

	return slices.DeleteFunc(claims, func(claim Claim) bool {
		if !unwanted(claim.ID) {
			return false
		}

		a := claim.account
		l.accrue(a, now)
		if claim.talking {
			a.talking--
		}
		a.calls--
		if a.calls == 0 {
			delete(l.busy, a)
		}
		l.change(a, now)
		return true
	})
}

// Lockout is the refusal of the first claim whose account is locked, or nil.
func (l *Ledger) Lockout(claims []Claim) *Refusal {
	l.mu.Lock()
	defer l.mu.Unlock()

	for _, claim := range claims {
		if a := claim.account; a.isLocked() && !a.isDropped() {
			return a.lockRefusal()
		}
	}
	return nil
}

// SetPartner names the pair's other node, whose calls this one takes over at a failover.
func (l *Ledger) SetPartner(node string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.partner = node
}

// Node is this node's name, which is the same after a restart.
func (l *Ledger) Node() string { return l.node }
