package agent

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"time"

	"pbxmate/internal/cache"
	"pbxmate/internal/fault"
	"pbxmate/internal/tenant"
	"pbxmate/sipedge"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/proxy"
)

// How long a walk over the calls or the trunks is reused, for each one of them. A small
// edge is always shown fresh, and a large one spends a few percent of a core however often it is asked.
const (
	keepPerCall  = 50 * time.Microsecond
	keepPerTrunk = 500 * time.Microsecond
	keepPerLeg   = time.Millisecond
	keepAtLeast  = 100 * time.Millisecond // a cheaper listing is not kept at all
	keepAtMost   = 15 * time.Second
)

const (
	listingTimeout = time.Second // how long a scrape or the page waits for Redis or the event socket
	maxSearches    = 64          // whose calls are kept
)

// listings are the costly answers that the page and the metrics share.
type listings struct {
	edgeStatus listing[*sipedge.Status]
	trunks     listing[sipedge.Trunks]
	calls      listing[pageRows[proxy.CallRecord]]
	budgets    listing[pageRows[budget.Status]]
	features   listing[pageFeatures]
}

func newListings() listings {
	return listings{
		edgeStatus: newListing[*sipedge.Status](fault.Edge),
		trunks:     newListing[sipedge.Trunks](fault.Edge),
		calls:      newListing[pageRows[proxy.CallRecord]](fault.Edge),
		budgets:    newListing[pageRows[budget.Status]](fault.Edge),
		features:   newListing[pageFeatures](fault.FreeSWITCH),
	}
}

// listing keeps an answer for each question.
type listing[T any] struct {
	answers *cache.Cache[question, T]
}

// question is whose rows are asked for, and which of them. The empty one asks for all.
type question string

func questionOf(domains tenant.Domains, search searchText) question {
	return question(strings.Join(domains, ",") + " " + string(search))
}

func newListing[T any](part fault.Part) listing[T] {
	return listing[T]{answers: cache.New[question, T](cache.Options{Part: part, Size: maxSearches})}
}

// get fails only when list panics.
func (l listing[T]) get(log *slog.Logger, asked question, keep time.Duration, list func() T) (T, error) {
	entry := l.answers.Get(context.Background(), log, asked, func(cache.Entry[T]) cache.Entry[T] {
		fresh := cache.Entry[T]{Value: list()}
		if keep >= keepAtLeast {
			fresh.Expires = time.Now().Add(min(keep, keepAtMost))
		}
		return fresh
	})
	return entry.Value, entry.Err
}

func (a *Daemon) keepTimes() (ofCalls, ofTrunks time.Duration) {
	calls, trunks := a.edge.Size()
	return time.Duration(calls) * keepPerCall, time.Duration(trunks) * keepPerTrunk
}

func (a *Daemon) cachedEdgeStatus(domains tenant.Domains) (*sipedge.Status, error) {
	ofCalls, ofTrunks := a.keepTimes()
	return a.listings.edgeStatus.get(a.log, questionOf(domains, ""), max(ofCalls, ofTrunks), func() *sipedge.Status {
		return a.edge.StatusOf(domains)
	})
}

func (a *Daemon) cachedTrunks() (sipedge.Trunks, error) {
	_, keep := a.keepTimes()
	return a.listings.trunks.get(a.log, "", keep, func() sipedge.Trunks {
		ctx, cancel := context.WithTimeout(context.Background(), listingTimeout)
		defer cancel()
		return a.edge.Trunks(ctx)
	})
}

func (a *Daemon) cachedCalls(domains tenant.Domains, search searchText) (pageRows[proxy.CallRecord], error) {
	keep, _ := a.keepTimes()
	return a.listings.calls.get(a.log, questionOf(domains, search), keep, func() pageRows[proxy.CallRecord] {
		calls, total := a.edge.FindCalls(pageRowCount, func(call *proxy.CallRecord) bool {
			return domains.Cover(call.Tenant) && search.matchesCall(call)
		})
		return pageRows[proxy.CallRecord]{Total: total, Rows: calls}
	})
}

func (a *Daemon) cachedBudgets(domains tenant.Domains, search searchText) (pageRows[budget.Status], error) {
	keep := time.Duration(a.edge.BudgetAccounts()) * keepPerCall
	return a.listings.budgets.get(a.log, questionOf(domains, search), keep, func() pageRows[budget.Status] {
		accounts, _ := a.edge.Budgets(budget.Selection{Domains: domains}) // it names no budget, and so cannot fail
		return screenful(slices.DeleteFunc(accounts, func(s budget.Status) bool { return !search.matches(s.Budget, s.Key) }), "")
	})
}

func (a *Daemon) cachedFeatures(domains tenant.Domains) (pageFeatures, error) {
	status := a.freeswitch.Status()
	keep := time.Duration(status.Legs) * keepPerLeg
	return a.listings.features.get(a.log, questionOf(domains, ""), keep, func() pageFeatures {
		return a.pageFeatures(domains, status)
	})
}
