package budget

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"log/slog"
	"os"
	"strings"
	"time"

	"pbxmate/internal/wake"
	"pbxmate/sipedge/proxy/journal"
)

const (
	nodeKey    = 0                     // of the journal's entry that holds the node's name
	writePause = 10 * time.Millisecond // bounds the writes a second, and what kill -9 can lose
	tickEvery  = time.Second
	sweepEvery = time.Minute
)

// Open makes a ledger of validated budgets, with the accounts that the journal holds. Run the journal beside it.
func Open(budgets []*Budget, stored *journal.Journal, log *slog.Logger) *Ledger {
	l := &Ledger{
		journal:    stored,
		log:        log,
		wakeWriter: wake.New(),
		wakeEnder:  wake.New(),
		busy:       map[*Account]struct{}{},
	}
	l.Configure(budgets)

	// The host's name is part of the node's, since a cloned disk repeats the stored half.
	host, _ := os.Hostname()
	l.node = host + "/" + rand.Text()[:8]
	for key, value := range stored.Entries() {
		if key == nodeKey && strings.HasPrefix(value, host+"/") {
			l.node = value
		}
	}

	for key, value := range stored.Entries() {
		if kept := l.Merge(value); !kept && key != nodeKey {
			stored.Delete(key)
		}
	}
	return l
}

// Merge takes an account as a journal holds it, and reports whether it is still of use.
// The accounts of a budget that this node does not have are not.
func (l *Ledger) Merge(stored string) (kept bool) {
	var theirs record
	if json.Unmarshal([]byte(stored), &theirs) != nil || theirs.Version != recordVersion {
		return false
	}

	now := currentMoment()
	l.mu.Lock()
	defer l.mu.Unlock()

	t := l.tables[theirs.Budget]
	if t == nil {
		return false
	}
	incoming := Account{record: theirs, table: t}
	if isNeeded := incoming.forgetOldUse(now); !isNeeded {
		return false
	}

	a := t.accounts[theirs.Key]
	if a == nil {
		// Only a lock may push out another account, or nodes with full tables would trade theirs for ever.
		if len(t.accounts) >= t.budget.MaxEntries && !incoming.hasLock() {
			return true
		}
		l.makeRoom(t, now)
		a = t.add(theirs.Key, theirs.Tenant)
	}

	// The sender may have missed a lock or a clearing, and hears of it in return.
	isBehind := theirs.Locked < a.Locked || theirs.Cleared < a.Cleared
	changed := a.merge(&incoming.record)
	if changed || isBehind {
		l.markDirty(a)
	}
	if a.shareOf(l.node).Calls != a.calls { // those of an earlier process
		l.change(a, now)
	}
	if a.isLocked() && a.calls > 0 {
		l.wakeEnder.Send()
	}
	return true
}

func (l *Ledger) markDirty(a *Account) {
	if !a.dirty {
		a.dirty = true
		l.dirty = append(l.dirty, a)
		l.wakeWriter.Send()
	}
}

// Run counts minutes, has the calls of locked accounts ended, and stores what changes, until ctx ends.
func (l *Ledger) Run(ctx context.Context) {
	defer l.storeAll()
	tick, sweep := time.NewTicker(tickEvery), time.NewTicker(sweepEvery)
	defer tick.Stop()
	defer sweep.Stop()

	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			l.countMinutes()
		case <-sweep.C:
			l.sweep()
		case <-l.wakeEnder:
			l.store() // the lock first, so that it outlasts whatever follows
			l.EndLockedCalls()
		case <-l.wakeWriter:
			l.store()
			l.pause(ctx)
		}
	}
}

// pause is cut short by a lock.
func (l *Ledger) pause(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(writePause):
	case <-l.wakeEnder:
		l.wakeEnder.Send()
	}
}

// countMinutes also takes the action of a budget whose minutes run out during a call.
func (l *Ledger) countMinutes() {
	now := currentMoment()
	l.mu.Lock()
	defer l.unlock()

	for a := range l.busy {
		l.accrue(a, now)
		if now.since(a.shareOf(l.node).Updated) >= refreshEvery {
			l.change(a, now)
		}

		b := a.budget()
		switch {
		case a.talking == 0 || a.isLocked() || a.isDropped() || !l.usage(a, now).isOutOfMinutes(b):
		case b.Action == Lock:
			l.lock(a, MaxMinutes, Call{}, now)
		case b.Action == Warn && now.since(a.reported) >= eventEvery:
			l.report(a, Warned, MaxMinutes, Call{}, now)
		}
	}
}

func (l *Ledger) sweep() {
	now := currentMoment()
	l.mu.Lock()
	defer l.mu.Unlock()

	for _, t := range l.tables {
		for _, a := range t.accounts {
			if isNeeded := a.forgetOldUse(now); !isNeeded {
				l.drop(a)
			}
		}
	}
}

// storeAll is for the end of the process, and includes the talk of the last moments.
func (l *Ledger) storeAll() {
	now := currentMoment()
	l.mu.Lock()
	for a := range l.busy {
		l.accrue(a, now)
		l.change(a, now)
	}
	l.mu.Unlock()

	l.store()
}

func (l *Ledger) store() {
	l.mu.Lock()
	dirty := l.dirty
	l.dirty = nil
	l.mu.Unlock()

	if len(dirty) > 0 && !l.journal.Has(nodeKey, l.node) {
		l.journal.Put(nodeKey, l.node)
	}
	for _, a := range dirty {
		l.storeAccount(a)
	}
}

// storeAccount holds the mutex for one account only, so that no call waits for a long batch.
func (l *Ledger) storeAccount(a *Account) {
	now := currentMoment()
	l.mu.Lock()
	defer l.mu.Unlock()
	a.dirty = false

	if !a.isDropped() {
		a.forgetOldUse(now)
		text, _ := json.Marshal(&a.record) // it holds only strings and numbers
		l.journal.Put(a.journalKey(), string(text))
		return
	}

	if t := l.tables[a.Budget]; t == nil || t.accounts[a.Key] == nil { // else a new account has its place
		l.journal.Delete(a.journalKey())
	}
}
