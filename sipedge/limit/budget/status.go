package budget

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"pbxmate/internal/tenant"
)

// State is how an account stands.
type State string

// The states.
const (
	StateOpen   State = "open"
	StateUsedUp State = "used_up" // the next call meets the budget's action
	StateLocked State = "locked"
)

// Status is one account, with the counts of all nodes.
type Status struct {
	ID
	Tenant      string    `json:"tenant,omitempty"`
	State       State     `json:"state"`
	Limit       Limit     `json:"limit,omitempty"` // that is reached, or that locked it
	LockedAt    time.Time `json:"locked_at,omitzero"`
	Action      Action    `json:"action"`
	Calls       int       `json:"calls"`
	Attempts    int       `json:"attempts"`
	Minutes     float64   `json:"minutes"`
	MaxCalls    int       `json:"max_calls,omitempty"`
	MaxAttempts int       `json:"max_attempts,omitempty"`
	MaxMinutes  float64   `json:"max_minutes,omitempty"`
}

// Totals are what one budget has done in this process, and how many accounts it has now.
type Totals struct {
	Name     string `json:"name"`
	Accounts int    `json:"accounts"`
	Locked   int    `json:"locked"`
	Warnings uint64 `json:"warnings"`
	Refusals uint64 `json:"refusals"`
	Locks    uint64 `json:"locks"`
}

// Selection chooses accounts.
type Selection struct {
	Budget  string  // empty for all
	Key     *string // nil for all
	Domains tenant.Domains
}

// selected fails for a budget that does not exist.
func (l *Ledger) selected(s Selection) (accounts []*Account, _ error) {
	if s.Budget != "" && l.tables[s.Budget] == nil {
		return nil, fmt.Errorf("there is no budget named %q", s.Budget)
	}

	for name, t := range l.tables {
		if s.Budget != "" && s.Budget != name {
			continue
		}
		for key, a := range t.accounts {
			if (s.Key == nil || *s.Key == key) && s.Domains.Cover(a.Tenant) {
				accounts = append(accounts, a)
			}
		}
	}
	return accounts, nil
}

// List gives the accounts that are in use: those that are locked, those that are used up, and then the busiest.
func (l *Ledger) List(s Selection) ([]Status, error) { return l.visit(s, func(*Account, moment) {}) }

// Clear lifts the locks of accounts and forgets their attempts and minutes, on every node. It lists them as they were.
func (l *Ledger) Clear(s Selection) ([]Status, error) {
	cleared, err := l.visit(s, func(a *Account, now moment) {
		a.Cleared = max(now, a.Locked, a.Cleared)
		for _, counted := range a.Shares { // another node's clock may be ahead
			for _, part := range counted.Use {
				a.Cleared = max(a.Cleared, part.Last)
			}
		}

		l.markDirty(a)
		l.report(a, Cleared, "", Call{}, now)
		a.reported = 0
	})

	l.store()
	return cleared, err
}

// visit lists the accounts that are in use, and then acts on each.
func (l *Ledger) visit(s Selection, act func(*Account, moment)) ([]Status, error) {
	l.mu.Lock()
	accounts, err := l.selected(s)
	l.mu.Unlock()

	list := []Status{}
	for batch := range slices.Chunk(accounts, 256) { // calls get the mutex in between
		list = l.visitBatch(list, batch, act)
	}

	rank := map[State]int{StateLocked: 0, StateUsedUp: 1, StateOpen: 2}
	slices.SortFunc(list, func(a, b Status) int {
		if a.State != b.State {
			return rank[a.State] - rank[b.State]
		}
		return cmp.Or(b.Attempts-a.Attempts, cmp.Compare(a.Budget, b.Budget), cmp.Compare(a.Key, b.Key))
	})
	return list, err
}

func (l *Ledger) visitBatch(list []Status, accounts []*Account, act func(*Account, moment)) []Status {
	now := currentMoment()
	l.mu.Lock()
	defer l.unlock()

	for _, a := range accounts {
		l.accrue(a, now)
		if used := l.usage(a, now); used != (usage{}) || a.hasLock() {
			list = append(list, a.status(used))
			act(a, now)
		}
	}
	return list
}

func (a *Account) status(used usage) Status {
	b := a.budget()
	s := Status{
		ID: a.ID, Tenant: a.Tenant, State: StateOpen, Limit: used.reached(b), Action: b.Action,
		Calls: used.calls, Attempts: used.attempts, Minutes: math.Round(used.talk.Minutes()*100) / 100,
		MaxCalls: b.MaxCalls, MaxAttempts: b.MaxAttempts, MaxMinutes: b.MaxMinutes,
	}

	switch {
	case a.isLocked():
		s.State, s.Limit, s.LockedAt = StateLocked, a.LockedBy, time.UnixMilli(int64(a.Locked))
	case s.Limit != "":
		s.State = StateUsedUp
	}
	return s
}

// Totals lists the budgets in the order of the file.
func (l *Ledger) Totals() (all []Totals) {
	l.mu.Lock()
	defer l.mu.Unlock()

	for _, b := range *l.budgets.Load() {
		t := l.tables[b.Name]
		totals := t.totals
		totals.Name, totals.Accounts = b.Name, len(t.accounts)
		for _, a := range t.accounts {
			if a.isLocked() {
				totals.Locked++
			}
		}
		all = append(all, totals)
	}
	return all
}
