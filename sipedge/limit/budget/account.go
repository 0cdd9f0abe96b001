package budget

import (
	"slices"
	"time"
)

const (
	callsLease    = 10 * time.Second   // how long another node's calls count without news from it
	refreshEvery  = 3 * time.Second    // so a node stores an account with calls this often
	clearedMemory = 7 * 24 * time.Hour // a node that was away for longer may bring a cleared lock back
	eventEvery    = time.Minute        // for the warnings and refusals of one account
)

// Account is the counts of one value of a budget. The ledger's mutex guards it.
type Account struct {
	record
	table *table

	calls, talking int    // of this node; those that talk are answered
	accrued        moment // talk is counted up to here
	reported       moment
	dirty          bool // it waits to be stored
}

// usage is what all nodes have counted.
type usage struct {
	calls, attempts int
	talk            time.Duration
}

func (a *Account) budget() *Budget { return a.table.budget }

// isLocked is false while the budget's action is another, although the lock is remembered.
func (a *Account) isLocked() bool { return a.hasLock() && a.budget().Action == Lock }

func (a *Account) hasLock() bool { return a.Locked > a.Cleared }

// usage leaves out the calls of the pair's other node, since this one has taken them over or is its standby.
func (l *Ledger) usage(a *Account, now moment) usage {
	total := usage{calls: a.calls}
	for _, s := range a.Shares {
		if s.Node != l.node && s.Node != l.partner && now.since(s.Updated) < callsLease {
			total.calls += s.Calls
		}

		for _, part := range s.Use {
			if a.counts(part, now, a.budget().Period.Std()) {
				total.attempts += part.Attempts
				total.talk += time.Duration(part.Talk) * time.Millisecond
			}
		}
	}
	return total
}

// reached is the first limit that leaves no room for a new call, or "".
func (u usage) reached(b *Budget) Limit {
	switch {
	case u.isOutOfMinutes(b):
		return MaxMinutes
	case b.MaxAttempts > 0 && u.attempts >= b.MaxAttempts:
		return MaxAttempts
	case b.MaxCalls > 0 && u.calls >= b.MaxCalls:
		return MaxCalls
	default:
		return ""
	}
}

func (u usage) isOutOfMinutes(b *Budget) bool {
	return b.MaxMinutes > 0 && u.talk.Minutes() >= b.MaxMinutes
}

// change is this node's share, marked as newer than every copy of it.
func (l *Ledger) change(a *Account, now moment) *share {
	own := a.shareOf(l.node)
	own.Updated = max(now, own.Updated+1)
	own.Calls = a.calls
	l.markDirty(a)
	return own
}

func (l *Ledger) currentSlice(a *Account, now moment) *slice {
	return l.change(a, now).current(now, a.Cleared, a.budget().Period.Std())
}

// accrue counts the talk since it was last called. Call it before the number of talking calls changes.
func (l *Ledger) accrue(a *Account, now moment) {
	if a.talking > 0 && now > a.accrued {
		own := a.shareOf(l.node)
		own.current(now, a.Cleared, a.budget().Period.Std()).Talk += int64(now-a.accrued) * int64(a.talking)
	}
	a.accrued = now
}

// forgetOldUse reports whether anything worth keeping is left.
func (a *Account) forgetOldUse(now moment) (isNeeded bool) {
	for i := range a.Shares {
		s := &a.Shares[i]
		s.Use = slices.DeleteFunc(s.Use, func(part slice) bool { return !a.counts(part, now, a.budget().Period.Std()) })
	}
	a.Shares = slices.DeleteFunc(a.Shares, func(s share) bool { return len(s.Use) == 0 && now.since(s.Updated) > callsLease })

	return a.calls > 0 || len(a.Shares) > 0 || a.hasLock() || now.since(a.Cleared) < clearedMemory
}
