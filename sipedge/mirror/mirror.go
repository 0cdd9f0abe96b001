// Package mirror keeps the two edges of a failover pair up to date with each other's budgets, and
// gives the standby a copy of the master's journal of calls, so that it can count and end them later.
//
// Each node dials the other and only reads. A connection starts with everything, so no loss outlasts it.
package mirror

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/proxy/journal"
)

const (
	heartbeat   = time.Second
	timeout     = 5 * time.Second
	redialPause = 250 * time.Millisecond
	framePause  = 10 * time.Millisecond // gathers a burst of changes into one frame
	callsMemory = time.Minute           // after which a silent master's calls are taken to have ended
	warnAfter   = 30 * time.Second      // of failure, since the other node may only be restarting
)

// frame is one line of JSON.
type frame struct {
	Node    string           `json:"node"`
	Active  bool             `json:"active"`
	Budgets []string         `json:"budgets,omitempty"`
	Calls   []journal.Change `json:"calls,omitempty"` // only from an active node
}

// Pair is where the nodes are.
type Pair struct {
	Source netip.Addr          // this node's address; zero leaves the choice to the kernel
	Peers  func() []netip.Addr // the other nodes, as far as they are known now
}

// Mirror is this node's half. Set its exported fields before Run.
type Mirror struct {
	Pair
	Port           uint16
	Secret         conf.Secret
	Ledger         *budget.Ledger
	Budgets, Calls *journal.Journal
	Active         func() bool
	Needed         func() bool // until it is, nothing listens and nothing is dialled
	Log            *slog.Logger

	connections atomic.Int32

	mu    sync.Mutex
	calls map[uint64]string // of the other node
	heard time.Time         // when that last said that it was active
}

// Connected reports whether this node hears of the other's changes.
func (m *Mirror) Connected() bool { return m.connections.Load() > 0 }

// TakeCalls gives the entries of the calls that the other node carried until now, once.
func (m *Mirror) TakeCalls() map[uint64]string {
	m.mu.Lock()
	defer m.mu.Unlock()

	calls := m.calls
	m.calls = nil
	if time.Since(m.heard) > callsMemory {
		return nil
	}
	return calls
}

// Run serves and follows the other nodes until ctx ends.
func (m *Mirror) Run(ctx context.Context) {
	for ctx.Err() == nil && !m.Needed() {
		pause(ctx, heartbeat)
	}
	trust, err := trustOf(m.Secret)
	if err != nil {
		m.Log.Error("budgets and calls cannot be mirrored", "error", err)
		return
	}

	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	start := func(job func(context.Context)) { running.Go(func() { fault.Edge.KeepRunning(ctx, m.Log, job) }) }

	start(func(ctx context.Context) { m.keepServing(ctx, trust) })
	followed := map[netip.Addr]bool{}
	for ctx.Err() == nil {
		for _, peer := range m.Peers() {
			if !followed[peer] {
				followed[peer] = true
				start(func(ctx context.Context) { m.keepFollowing(ctx, trust, peer) })
			}
		}
		pause(ctx, heartbeat)
	}
}

func pause(ctx context.Context, length time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
}
