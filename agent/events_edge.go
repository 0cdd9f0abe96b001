package agent

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"time"

	"pbxmate/agent/events"
	"pbxmate/internal/fault"
	"pbxmate/sipedge"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/proxy"
)

// trunksPerSecond bounds the cost of looking at the trunks of a large edge.
const trunksPerSecond = 1000

func (a *Daemon) wireEdgeEvents() {
	a.edge.ObserveBudgets(a.publishBudget)
	a.tasks = append(a.tasks, task{name: "trunk events", part: fault.Daemon, run: a.watchTrunks})

	// FreeSWITCH sees the same calls and knows more of them.
	if a.config.FreeSWITCH == nil {
		a.edge.ObserveProgress(a.publishProgress)
	}
}

func (a *Daemon) publishProgress(call proxy.Progress) {
	if !a.events.wanted() || call.Cause == proxy.Moved { // such a call goes on, on the other node
		return
	}

	e := &events.Event{Tenant: call.Tenant, Data: events.Data{
		Call:      hex.EncodeToString(binary.BigEndian.AppendUint64(nil, call.ID)),
		CallID:    call.CallID,
		Direction: string(call.Direction),
		Withheld:  call.Withheld,
		To:        call.To,
		Extension: call.User,
		Trunk:     call.Trunk,
		Started:   call.Started,
		Answered:  call.Answered,
	}}

	// A token says neither whose the call is, nor whether its number is withheld.
	switch {
	case call.Restored && call.Tenant == "":
		e.Tenant = a.edge.TenantOf(call.Trunk)
		e.Data.To, e.Data.Extension = "", "" // another tenant may have used the trunk
	case !call.Restored && !call.Withheld:
		e.Data.From, e.Data.FromName = call.From, call.FromName
	}

	switch call.State {
	case proxy.Ringing:
		e.Type, e.Timestamp = events.CallRinging, call.Ringing
	case proxy.Answered:
		e.Type, e.Timestamp = events.CallAnswered, call.Answered
	default:
		e.Type, e.Timestamp = events.CallEnded, call.Ended
		e.Data.Status, e.Data.Cause = call.Status, string(call.Cause)
	}
	a.events.bus.Publish(e)
}

var budgetEvents = map[budget.EventKind]events.Type{
	budget.Warned:  events.BudgetWarned,
	budget.Refused: events.BudgetRefused,
	budget.Locked:  events.BudgetLocked,
	budget.Cleared: events.BudgetCleared,
}

// publishBudget does so on a standby too, since only the node where it happened hears of it.
func (a *Daemon) publishBudget(e budget.Event) {
	if !a.events.bus.Listening() {
		return
	}

	details := &events.Details{Budget: e.Budget, Key: e.Key, Limit: string(e.Limit)}
	a.events.bus.Publish(&events.Event{
		Type: budgetEvents[e.Kind], Tenant: e.Tenant, Data: events.Data{CallID: e.CallID, Details: details},
	})
}

// watchTrunks looks from time to time, since a trunk's health follows from probes, calls, DNS and the clock.
func (a *Daemon) watchTrunks(ctx context.Context) error {
	var down map[string]bool
	for pause := time.Second; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}

		if !a.events.wanted() {
			down = nil
			continue
		}
		trunks := a.edge.TrunkHealth()
		down = a.publishTrunks(trunks, down)
		pause = time.Second * time.Duration(1+len(trunks)/trunksPerSecond)
	}
}

// publishTrunks tells of the changes, and returns the trunks that are down now.
func (a *Daemon) publishTrunks(trunks []sipedge.TrunkHealth, wasDown map[string]bool) (down map[string]bool) {
	down = map[string]bool{}
	for _, t := range trunks {
		isDown := wasDown[t.Name]
		if t.Known {
			isDown = t.Problem != ""
		}
		if isDown {
			down[t.Name] = true
		}
		if isDown == wasDown[t.Name] {
			continue
		}

		e := &events.Event{Type: events.TrunkUp, Tenant: t.Tenant, Data: events.Data{Trunk: t.Name}}
		if isDown {
			e.Type, e.Data.Details = events.TrunkDown, &events.Details{Reason: t.Problem}
		}
		a.events.bus.Publish(e)
	}
	return down
}
