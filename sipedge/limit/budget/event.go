package budget

import (
	"context"
	"log/slog"

	"pbxmate/internal/fault"
)

// EventKind is what happened to an account.
type EventKind string

// The kinds. Of an account's warnings and refusals, one a minute is an event.
const (
	Warned  EventKind = "warned"
	Refused EventKind = "refused"
	Locked  EventKind = "locked"
	Cleared EventKind = "cleared"
)

// Event is reported only by the node on which it happened.
type Event struct {
	Kind EventKind
	ID
	Tenant string // of the account; empty when it has calls of several, or of none
	Limit  Limit  // empty for Cleared
	CallID string // of the new call that met the limit, if any
}

var logMessages = map[EventKind]string{
	Warned:  "a budget is used up, and lets calls pass",
	Refused: "a budget refuses calls",
	Locked:  "a budget is locked: its calls are ended, and new ones are refused until pbxmate budget clear",
	Cleared: "a budget was cleared",
}

// report counts an event, and keeps it for unlock unless it only repeats the last.
func (l *Ledger) report(a *Account, kind EventKind, limit Limit, call Call, now moment) {
	switch totals := &a.table.totals; kind {
	case Warned:
		totals.Warnings++
	case Refused:
		totals.Refusals++
	case Locked:
		totals.Locks++
	}

	repeats := (kind == Warned || kind == Refused) && now.since(a.reported) < eventEvery
	if !repeats {
		a.reported = now
		l.events = append(l.events, Event{Kind: kind, ID: a.ID, Tenant: a.Tenant, Limit: limit, CallID: call.CallID})
	}
}

// unlock releases the mutex, and then tells of the events.
func (l *Ledger) unlock() {
	events := l.events
	l.events = nil
	l.mu.Unlock()

	for _, e := range events {
		level := slog.LevelWarn
		if e.Kind == Cleared {
			level = slog.LevelInfo
		}
		l.log.Log(context.Background(), level, logMessages[e.Kind],
			"budget", e.Budget, "key", e.Key, "limit", e.Limit, "call_id", e.CallID)

		if l.OnEvent != nil {
			_ = fault.Edge.Contain(l.log, func() { l.OnEvent(e) })
		}
	}
}
