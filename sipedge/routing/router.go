// Package routing knows the edge's peers: who sent a request, where a call may
// go and in what order, and which gateways are fit to take it.
package routing

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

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
	resolver *resolve.Resolver
	log      *slog.Logger
	snapshot atomic.Pointer[snapshot]
	health   health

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
	*table
	sources
}

// table is the configuration, indexed.
type table struct {
	pbxs              []*trunk.PBX
	trunks            []*trunk.Trunk
	byName            map[string]*trunk.Trunk
	byOwner           map[string][]*trunk.Trunk // by local_user
	byCallee          map[string][]*trunk.Trunk // by each user that a carrier may call it as
	byDomain          map[string][]*trunk.Trunk // by host, in lower case
	outbound, inbound routeIndex
	only              *trunk.Trunk // takes every call when there is nothing to choose
}

// New makes an inactive router that knows nobody.
func New(resolver *resolve.Resolver, log *slog.Logger) *Router {
	r := &Router{
		resolver: resolver, log: log,
		lookups: scheduler.New[resolve.Name](), rebuilds: scheduler.New[struct{}](), probing: scheduler.New[probeKey](),
	}
	r.Configure(&Settings{}, nil)
	return r
}

// Configure swaps in validated settings, with the trunks of both file and database. Gateways keep their health.
func (r *Router) Configure(s *Settings, trunks []*trunk.Trunk) {
	t := &table{
		pbxs: s.PBXs, trunks: trunks,
		byName:  make(map[string]*trunk.Trunk, len(trunks)),
		byOwner: map[string][]*trunk.Trunk{}, byCallee: map[string][]*trunk.Trunk{}, byDomain: map[string][]*trunk.Trunk{},
		outbound: indexRoutes(s.Routes, Outbound), inbound: indexRoutes(s.Inbounds, Inbound),
	}
	for _, each := range trunks {
		t.byName[each.Name] = each
		addOnce(t.byOwner, each.LocalUser, each)
		if !each.Disabled {
			addOnce(t.byDomain, strings.ToLower(trunk.URI("", each.Domain).Host), each)
		}
		for _, user := range append([]string{each.ContactUser, each.RegisterUser, each.FromUser}, each.Numbers...) {
			addOnce(t.byCallee, user, each)
		}
	}
	if len(s.Routes) == 0 && len(s.Trunks) == 1 && len(trunks) == 1 && trunks[0].LocalUser == "" {
		t.only = trunks[0]
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.follow(t)
	r.publish(t)
}

// addOnce is called for one trunk after another, so a repeat can only be last.
func addOnce(index map[string][]*trunk.Trunk, key string, t *trunk.Trunk) {
	if list := index[key]; key != "" && (len(list) == 0 || list[len(list)-1] != t) {
		index[key] = append(list, t)
	}
}

// publish makes calls use the table with the addresses known now.
func (r *Router) publish(t *table) {
	s := &snapshot{table: t, sources: indexSources(t, r.names)}
	r.snapshot.Store(s)
	r.planProbes(s)
}

// Run keeps the addresses of named peers fresh, and probes gateways.
func (r *Router) Run(ctx context.Context, sender Sender) {
	var group sync.WaitGroup
	group.Go(func() { r.lookups.Run(ctx, lookupPace, r.lookUp) })
	group.Go(func() {
		// Many names change together, and each rebuild reads every trunk.
		r.rebuilds.Run(ctx, scheduler.Pace{AtOnce: 1, PerSecond: 10}, func(context.Context, struct{}) { r.republish() })
	})
	r.probing.Run(ctx, probePace, func(ctx context.Context, key probeKey) { r.probe(ctx, sender, key) })
	group.Wait()
}

func (r *Router) republish() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.publish(r.snapshot.Load().table)
}

// SetActive starts or stops the probes. Without them, every gateway counts as up.
func (r *Router) SetActive(active bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.active = active
	r.planProbes(r.snapshot.Load())
}

// Trunk is nil when there is none of that name.
func (r *Router) Trunk(name string) *trunk.Trunk { return r.snapshot.Load().byName[name] }

// Trunks lists every trunk, as configured. The caller must not change the list.
func (r *Router) Trunks() []*trunk.Trunk { return r.snapshot.Load().trunks }

// PBXs lists the PBXs, in the order of the file. Do not change the list.
func (r *Router) PBXs() []*trunk.PBX { return r.snapshot.Load().pbxs }

// PBX is nil when there is none of that name.
func (r *Router) PBX(name string) *trunk.PBX { return r.snapshot.Load().pbx(name) }

func (t *table) pbx(name string) *trunk.PBX {
	if i := slices.IndexFunc(t.pbxs, func(p *trunk.PBX) bool { return p.Name == name }); i >= 0 {
		return t.pbxs[i]
	}
	return nil
}
