package sipedge

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"

	"pbxmate/internal/terminal"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/mirror"
	"pbxmate/sipedge/proxy/journal"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/trunk"
)

// Budgets is a listing of accounts.
type Budgets []budget.Status

func (e *Edge) openBudgets(settings *Settings, stateDir string) (err error) {
	e.budgetJournal, err = journal.Open(filepath.Join(stateDir, "budgets"), e.log)
	if err != nil {
		return err
	}

	e.budgets = budget.Open(settings.Budgets, e.budgetJournal, e.log)
	e.budgets.EndLockedCalls = func() { e.proxy.EndLockedCalls() }
	return nil
}

func (e *Edge) configureBudgets(settings *Settings) {
	e.budgets.Configure(settings.Budgets)

	hasDuration := func(route routing.Route) bool { return route.MaxDuration != 0 }
	e.routesLimitDuration.Store(slices.ContainsFunc(settings.Routes, hasDuration) || slices.ContainsFunc(settings.Inbounds, hasDuration))
}

// budgetJobs are the background work of the budgets.
func (e *Edge) budgetJobs() []func(context.Context) {
	jobs := []func(context.Context){e.runLedger}
	if e.cluster != nil {
		shared := &budget.Redis{Ledger: e.budgets, Client: e.cluster.Client(), Key: e.cluster.Key("budgets")}
		jobs = append(jobs, shared.Run)
	}
	if e.mirror != nil {
		jobs = append(jobs, e.mirror.Run, e.adoptCalls)
	}
	return jobs
}

// runLedger stops the journal last, so that it has the ledger's final counts.
func (e *Edge) runLedger(ctx context.Context) {
	writing, stop := context.WithCancel(context.WithoutCancel(ctx))
	written := make(chan struct{})
	go func() {
		defer close(written)
		e.budgetJournal.Run(writing)
	}()
	defer func() {
		stop()
		<-written
	}()

	e.budgets.Run(ctx)
}

// JoinPair has the budgets and the supervised calls mirrored to the other node of a failover pair. Call it before Run.
func (e *Edge) JoinPair(pair mirror.Pair) {
	e.mirror = &mirror.Mirror{
		Pair:    pair,
		Port:    uint16(e.started.Edge.MirrorPort),
		Secret:  e.secret,
		Ledger:  e.budgets,
		Budgets: e.budgetJournal,
		Calls:   e.journal,
		Active:  e.active.Load,
		Needed:  e.supervisesCalls,
		Log:     e.log,
	}
}

func (e *Edge) supervisesCalls() bool {
	return e.budgets.HasBudgets() || e.routesLimitDuration.Load() ||
		slices.ContainsFunc(e.router.Trunks(), func(t *trunk.Trunk) bool { return t.MaxDuration != 0 })
}

// adoptCalls has a goroutine of its own, so that a failover does not wait for it.
func (e *Edge) adoptCalls(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-e.becameActive:
			e.proxy.Adopt(e.mirror.TakeCalls())
		}
	}
}

// mirrorStatus is nil unless this node has something to mirror.
func (e *Edge) mirrorStatus() *bool {
	if e.mirror == nil || !e.supervisesCalls() {
		return nil
	}
	return new(e.mirror.Connected())
}

// ObserveBudgets has each warning, refusal, lock and clearing passed to heard, which must not wait. Call it before Open.
func (e *Edge) ObserveBudgets(heard func(budget.Event)) { e.budgets.OnEvent = heard }

// Budgets lists the accounts that are in use. Its error is a budget that does not exist.
func (e *Edge) Budgets(s budget.Selection) (Budgets, error) { return e.budgets.List(s) }

// BudgetAccounts counts the accounts in memory.
func (e *Edge) BudgetAccounts() (count int) {
	for _, totals := range e.budgets.Totals() {
		count += totals.Accounts
	}
	return count
}

// ClearBudgets lifts locks and forgets counts, and lists the accounts as they were. Its error is as that of Budgets.
func (e *Edge) ClearBudgets(s budget.Selection) (Budgets, error) { return e.budgets.Clear(s) }

// WriteText prints a table.
func (all Budgets) WriteText(w io.Writer) {
	outOf := func(used, most float64) string {
		text := strconv.FormatFloat(used, 'f', -1, 64)
		if most > 0 {
			text += "/" + strconv.FormatFloat(most, 'f', -1, 64)
		}
		return text
	}

	table := terminal.Table{{"BUDGET", "KEY", "CALLS", "ATTEMPTS", "MINUTES", "STATE"}}
	for _, a := range all {
		state := string(a.State)
		if a.Limit != "" {
			state += ": " + string(a.Limit)
		}
		table.Add(a.Budget, a.Key, outOf(float64(a.Calls), float64(a.MaxCalls)),
			outOf(float64(a.Attempts), float64(a.MaxAttempts)), outOf(a.Minutes, a.MaxMinutes), state)
	}
	table.Write(w)
}

func (s *Status) writeBudgets(w io.Writer) {
	for _, b := range s.Budgets {
		if b.Locked > 0 {
			fmt.Fprintf(w, "Budget %s: %d LOCKED; see pbxmate budget list\n", b.Name, b.Locked)
		}
	}
	if s.Mirrored != nil && !*s.Mirrored {
		fmt.Fprintln(w, "Mirror: the other node does not answer on edge.mirror_port, so budgets are not copied")
	}
}
