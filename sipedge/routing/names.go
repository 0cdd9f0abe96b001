package routing

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"sync"
	"time"

	"pbxmate/internal/fault"
	"pbxmate/internal/scheduler"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// formerGrace is how long a carrier's server may still send calls after DNS stopped
// naming it. It may hold a registration, and some zones show only a few servers at a time.
const formerGrace = time.Hour

var lookupPace = scheduler.Pace{AtOnce: 64, PerSecond: 2000}

// nameState is what DNS has said of a peer's name.
type nameState struct {
	asked   bool
	failure string
	current []sip.Endpoint
	former  map[sip.Endpoint]time.Time // when each left
}

// serversOf yields the addresses that a trunk's calls may come from.
func serversOf(t *trunk.Trunk) iter.Seq[sip.URI] {
	return func(yield func(sip.URI) bool) {
		for i := range t.Gateways {
			if !yield(t.Gateways[i].Address) {
				return
			}
		}
		if t.RegisterProxy.Host != "" {
			yield(t.RegisterProxy)
		}
	}
}

// follow starts to look up the table's names, and forgets all others.
func (r *Router) follow(t *table) {
	old := r.names
	r.names = map[resolve.Name]*nameState{}

	for _, pbx := range t.pbxs {
		r.followAddress(pbx.Address, old)
	}
	for _, each := range t.trunks {
		for address := range serversOf(each) {
			r.followAddress(address, old)
		}
	}
}

func (r *Router) followAddress(address sip.URI, old map[resolve.Name]*nameState) {
	name := resolve.NameOf(address)
	if known := cmp.Or(r.names[name], old[name]); known != nil {
		r.names[name] = known
		return
	}

	endpoints, _ := r.resolver.Cached(address)
	_, numeric := address.Endpoint()
	r.names[name] = &nameState{current: endpoints, asked: numeric}
	if !numeric {
		r.lookups.By(name, time.Now())
	}
}

// Prime looks up the names that are new, so that their first requests are not taken for a stranger's.
// It returns when all are done or ctx ends; Run does the rest.
func (r *Router) Prime(ctx context.Context) {
	fresh := r.unaskedNames()
	if len(fresh) == 0 {
		return
	}

	var group sync.WaitGroup
	for share := range slices.Chunk(fresh, 1+len(fresh)/lookupPace.AtOnce) {
		group.Go(func() {
			for _, name := range share {
				_ = fault.Edge.Contain(r.log, func() { r.lookUp(ctx, name) }) // Run asks again
			}
		})
	}
	group.Wait()

	r.republish()
}

func (r *Router) unaskedNames() (names []resolve.Name) {
	r.mu.Lock()
	defer r.mu.Unlock()

	for name, state := range r.names {
		if !state.asked {
			names = append(names, name)
		}
	}
	return names
}

func (r *Router) lookUp(ctx context.Context, name resolve.Name) {
	r.mu.Lock()
	n := r.names[name]
	r.mu.Unlock()
	if n == nil || ctx.Err() != nil {
		return
	}

	endpoints, expires, err := r.resolver.Lookup(ctx, name)
	if ctx.Err() != nil {
		return
	}
	r.lookups.By(name, expires)

	r.mu.Lock()
	defer r.mu.Unlock()
	failure := ""
	if err != nil {
		failure = err.Error()
		if n.failure == "" {
			r.log.Warn("a peer's name does not resolve", "name", name.Host, "error", err)
		}
	}
	n.asked, n.failure = true, failure

	changed := n.update(endpoints)
	if changed {
		r.rebuilds.By(struct{}{}, time.Now())
	}
}

// update reports whether the set of addresses changed.
func (n *nameState) update(endpoints []sip.Endpoint) (changed bool) {
	for _, endpoint := range n.current {
		if !slices.Contains(endpoints, endpoint) {
			if n.former == nil {
				n.former = map[sip.Endpoint]time.Time{}
			}
			n.former[endpoint] = time.Now()
			changed = true
		}
	}

	for endpoint, left := range n.former {
		if slices.Contains(endpoints, endpoint) || time.Since(left) > formerGrace {
			delete(n.former, endpoint)
			changed = true
		}
	}

	changed = changed || len(endpoints) != len(n.current)
	n.current = endpoints
	return changed
}
