package budget

import "strings"

// OverflowKey names the account that all new values share while a table is full of locks and calls.
const OverflowKey = "(overflow)"

// table is the accounts of one budget.
type table struct {
	budget   *Budget
	accounts map[string]*Account // by key
	totals   Totals
}

// open finds or makes the account of a key.
func (l *Ledger) open(t *table, key, tenant string, now moment) *Account {
	if a := t.accounts[key]; a != nil {
		return a
	}

	room := l.makeRoom(t, now)
	if !room {
		key = OverflowKey
	}
	if a := t.accounts[key]; a != nil {
		return a
	}
	return t.add(key, tenant)
}

func (t *table) add(key, tenant string) *Account {
	id := ID{Budget: t.budget.Name, Key: strings.Clone(key)} // the key may be part of a message's text
	a := &Account{record: record{Version: recordVersion, ID: id, Tenant: tenant}, table: t}
	t.accounts[id.Key] = a
	return a
}

// makeRoom drops the least used of a few accounts, if the table is full. It never drops a lock or an account with calls.
func (l *Ledger) makeRoom(t *table, now moment) (room bool) {
	const sample = 32
	if len(t.accounts) < t.budget.MaxEntries {
		return true
	}

	var least *Account
	var fewest, seen int
	for _, a := range t.accounts {
		used := l.usage(a, now)
		weight := used.attempts + int(used.talk.Minutes())
		if !a.hasLock() && used.calls == 0 && (least == nil || weight < fewest) {
			least, fewest = a, weight
		}

		seen++
		if seen == sample {
			break
		}
	}

	if least != nil {
		l.drop(least)
	}
	return least != nil
}

func (l *Ledger) drop(a *Account) {
	delete(a.table.accounts, a.Key)
	l.markDirty(a)
}

func (a *Account) isDropped() bool { return a.table.accounts[a.Key] != a }
