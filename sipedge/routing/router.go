// Package routing knows the edge's peers: who sent a request, where a call may
// go and in what order, and which gateways are fit to take it.
package routing

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"

	"pbxmate/internal/fault"
	"pbxmate/internal/scheduler"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// Sender runs one client transaction, and knows the edge's own address.
type Sender interface {
	Send(ctx context.Context, request *sip.Message, to sip.Endpoint, socket netip.AddrPort) (*sip.Message, error)
	Contact(to sip.Endpoint, socket netip.AddrPort) (sip.URI, error)
}

// Router is safe for concurrent use. What a call asks of it never waits for the network.
type Router struct {
	// Bindings, if set before the first call, gives a trunk's registration by its name. It must not wait.
	Bindings func(name string) trunk.Binding

	resolver  *resolve.Resolver
	log       *slog.Logger
	snapshot  atomic.Pointer[snapshot]
	health    health
	calls     callResults
	strangers strangers

	mu     sync.Mutex // of what follows, and of replacing the snapshot
	active bool
	names  map[resolve.Name]*nameState
	probes map[probeKey]*probe

	lookups  *scheduler.Scheduler[resolve.Name]
	rebuilds *scheduler.Scheduler[struct{}]
	probing  *scheduler.Scheduler[probeKey]
}

// snapshot is all that a call is routed by. It is never changed.
type snapshot struct {
	table   *table
	sources sources
}

// New makes an inactive router that knows nobody.
func New(resolver *resolve.Resolver, log *slog.Logger) *Router {
	r := &Router{
		resolver: resolver,
		log:      log,
		lookups:  scheduler.New[resolve.Name](),
		rebuilds: scheduler.New[struct{}](),
		probing:  scheduler.New[probeKey](),
	}
	r.lookups.Log, r.rebuilds.Log, r.probing.Log = log, log, log

	r.Configure(&Settings{}, nil)
	return r
}

// Configure swaps in validated settings, with the trunks of both file and database. Gateways keep their health.
func (r *Router) Configure(settings *Settings, trunks []*trunk.Trunk) {
	t := newTable(settings, trunks)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.follow(t)
	r.publish(t)
}

// publish makes calls use the table with the addresses known now.
func (r *Router) publish(t *table) {
	s := &snapshot{table: t, sources: indexSources(t, r.names)}
	r.snapshot.Store(s)
	r.planProbes(s)
	r.calls.forget(s.lacks)
}

// rebuildPace is slow because many names change together, and each rebuild reads every trunk.
var rebuildPace = scheduler.Pace{AtOnce: 1, PerSecond: 10}

// Run keeps the addresses of named peers fresh, and probes gateways. The schedulers run a job again after a panic.
func (r *Router) Run(ctx context.Context, sender Sender) {
	var loops sync.WaitGroup
	start := func(loop func(context.Context)) {
		loops.Go(func() {
			fault.Edge.KeepRunning(ctx, r.log, loop)
		})
	}
	rebuild := func(context.Context, struct{}) { r.republish() }
	probe := func(ctx context.Context, key probeKey) { r.probe(ctx, sender, key) }

	start(func(ctx context.Context) { r.lookups.Run(ctx, lookupPace, r.lookUp) })
	start(func(ctx context.Context) { r.rebuilds.Run(ctx, rebuildPace, rebuild) })
	start(func(ctx context.Context) { r.probing.Run(ctx, probePace, probe) })
	loops.Wait()
}

func (r *Router) republish() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.publish(r.snapshot.Load().table)
}

// SetActive starts or stops the probes. A node that stands by forgets what it knew, since it cannot learn better.
func (r *Router) SetActive(active bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.active = active
	r.planProbes(r.snapshot.Load())
	if !active {
		r.calls.forget(func(serverKey) bool { return true })
	}
}

// Trunk is nil when there is none of that name.
func (r *Router) Trunk(name string) *trunk.Trunk { return r.snapshot.Load().table.byName[name] }

// Trunks lists every trunk, as configured. The caller must not change the list.
func (r *Router) Trunks() []*trunk.Trunk { return r.snapshot.Load().table.trunks }

// PBXs lists the PBXs, in the order of the file. Do not change the list.
func (r *Router) PBXs() []*trunk.PBX { return r.snapshot.Load().table.pbxs }

// PBX is nil when there is none of that name.
func (r *Router) PBX(name string) *trunk.PBX { return r.snapshot.Load().table.pbx(name) }
