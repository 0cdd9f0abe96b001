package agent

import (
	"context"
	"log/slog"
	"time"

	"pbxmate/esl/features"
	"pbxmate/internal/cache"
	"pbxmate/internal/fault"
	"pbxmate/sipedge"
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
	features   listing[pageFeatures]
}

func newListings() listings {
	return listings{
		edgeStatus: newListing[*sipedge.Status](fault.Edge),
		trunks:     newListing[sipedge.Trunks](fault.Edge),
		calls:      newListing[pageRows[proxy.CallRecord]](fault.Edge),
		features:   newListing[pageFeatures](fault.FreeSWITCH),
	}
}

// listing keeps an answer for each search.
type listing[T any] struct {
	answers *cache.Cache[searchText, T]
}

func newListing[T any](part fault.Part) listing[T] {
	return listing[T]{answers: cache.New[searchText, T](cache.Options{Part: part, Size: maxSearches})}
}

// get fails only when list panics.
func (l listing[T]) get(log *slog.Logger, search searchText, keep time.Duration, list func() T) (T, error) {
	entry := l.answers.Get(context.Background(), log, search, func(cache.Entry[T]) cache.Entry[T] {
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

func (a *Daemon) cachedEdgeStatus() (*sipedge.Status, error) {
	ofCalls, ofTrunks := a.keepTimes()
	return a.listings.edgeStatus.get(a.log, "", max(ofCalls, ofTrunks), a.edge.Status)
}

func (a *Daemon) cachedTrunks() (sipedge.Trunks, error) {
	_, keep := a.keepTimes()
	return a.listings.trunks.get(a.log, "", keep, func() sipedge.Trunks {
		ctx, cancel := context.WithTimeout(context.Background(), listingTimeout)
		defer cancel()
		return a.edge.Trunks(ctx)
	})
}

func (a *Daemon) cachedCalls(search searchText) (pageRows[proxy.CallRecord], error) {
	keep, _ := a.keepTimes()
	return a.listings.calls.get(a.log, search, keep, func() pageRows[proxy.CallRecord] {
		calls, total := a.edge.FindCalls(pageRowCount, search.matchesCall)
		return pageRows[proxy.CallRecord]{Total: total, Rows: calls}
	})
}

func (a *Daemon) cachedFeatures(status *features.Status) (pageFeatures, error) {
	keep := time.Duration(status.Legs) * keepPerLeg
	return a.listings.features.get(a.log, "", keep, func() pageFeatures { return a.pageFeatures(status) })
}
