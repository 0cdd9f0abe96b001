// Package media steers a call's RTP through rtpengine. No media passes through this process.
//
//	pool.go, relay.go  the relays, their health, and the choice of one
//	call.go            a call's sessions, and the order of its messages
//	open.go            a new session, with failover
//	offer_answer.go    which descriptions are offers and answers (RFC 3264, RFC 6337)
//	forks.go           several forks in one session
//	rollback.go        an offer that fails
//	command.go         what rtpengine is asked to do with them
//	delete.go          the end of a session
package media

import (
	"context"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"pbxmate/internal/fault"
	"pbxmate/internal/wake"
)

const (
	// drainTime is how long a stop waits for the replies that are due, so that ended calls are still deleted.
	drainTime     = time.Second
	sweepInterval = 10 * time.Second
)

// Pool is the relays. It is safe for concurrent use.
type Pool struct {
	log     *slog.Logger
	changed wake.Signal
	table   atomic.Pointer[relayTable]
	editing sync.Mutex

	oneWay, direct atomic.Uint64
}

// relayTable is never changed.
type relayTable struct {
	members []member
	// byID also has the relays that a reload removed, for as long as they have sessions.
	byID map[relayID]*relay
}

// member is a relay in one set.
type member struct {
	Settings
	relay *relay
}

// NewPool has no relays.
func NewPool(log *slog.Logger) *Pool {
	p := &Pool{log: log, changed: wake.New()}
	p.table.Store(&relayTable{byID: map[relayID]*relay{}})
	return p
}

// Configure sets the relays for new calls, from validated settings.
func (p *Pool) Configure(relays []Settings) {
	p.editing.Lock()
	defer p.editing.Unlock()

	next := &relayTable{byID: maps.Clone(p.table.Load().byID)}
	for _, settings := range relays {
		id := settings.Address.id()
		if next.byID[id] == nil {
			next.byID[id] = newRelay(settings.Address, p.log)
		}
		next.members = append(next.members, member{Settings: settings, relay: next.byID[id]})
	}

	p.table.Store(next)
	p.changed.Send()
}

func (t *relayTable) lists(r *relay) bool {
	return slices.ContainsFunc(t.members, func(m member) bool { return m.relay == r })
}

// choose picks a relay by weight from the set, or else from set 0. It is nil if all are down or were tried.
func (p *Pool) choose(set int, tried []*relay) *relay {
	table := p.table.Load()
	if r := table.chooseFrom(set, tried); r != nil || set == 0 {
		return r
	}
	return table.chooseFrom(0, tried)
}

func (t *relayTable) chooseFrom(set int, tried []*relay) (chosen *relay) {
	total := 0
	for _, m := range t.members {
		if m.Set != set || m.Disabled || m.relay.down.Load() || slices.Contains(tried, m.relay) {
			continue
		}

		total += *m.Weight
		if total == 0 || rand.IntN(total) < *m.Weight {
			chosen = m.relay
		}
	}
	return chosen
}

// Run pings the relays until ctx ends.
func (p *Pool) Run(ctx context.Context) {
	var watchers sync.WaitGroup
	stops := map[*relay]context.CancelFunc{}

	for ctx.Err() == nil {
		for _, r := range p.table.Load().byID {
			if stops[r] == nil {
				watching, stop := context.WithCancel(ctx)
				stops[r] = stop
				watchers.Go(func() { fault.Edge.KeepRunning(watching, p.log, r.watch) })
			}
		}

		select {
		case <-p.changed:
		case <-ctx.Done():
		case <-time.After(sweepInterval):
			for _, r := range p.dropUnused() {
				if stop := stops[r]; stop != nil {
					stop()
				}
				delete(stops, r)
				r.client.Close()
			}
		}
	}
	watchers.Wait()
}

// dropUnused forgets the removed relays that have nothing left to do.
func (p *Pool) dropUnused() (dropped []*relay) {
	p.editing.Lock()
	defer p.editing.Unlock()

	table := p.table.Load()
	next := &relayTable{members: table.members, byID: maps.Clone(table.byID)}
	for id, r := range table.byID {
		idle := r.sessions.Load() == 0 && (r.down.Load() || r.client.Pending()+r.deletes.size() == 0)
		if idle && !table.lists(r) {
			delete(next.byID, id)
			dropped = append(dropped, r)
		}
	}

	p.table.Store(next)
	return dropped
}

// Close deletes no session of a call that is up: it goes on in the next process.
func (p *Pool) Close() {
	deadline := time.Now().Add(drainTime)
	for _, r := range p.table.Load().byID {
		if !r.down.Load() {
			r.retryDeletes()
		}
		for r.client.Pending() > 0 && !r.down.Load() && time.Now().Before(deadline) {
			time.Sleep(time.Millisecond)
		}
		r.client.Close()
	}
}
