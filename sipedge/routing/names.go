package routing

import (
	"context"
	"iter"
	"slices"
	"sync"
	"time"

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
	add := func(address sip.URI) {
		name := resolve.NameOf(address)
		if r.names[name] != nil {
			return
		}
		if r.names[name] = old[name]; old[name] != nil {
			return
		}
		endpoints, _ := r.resolver.Cached(address)
		_, numeric := address.Endpoint()
		r.names[name] = &nameState{current: endpoints, asked: numeric}
		if !numeric {
			r.lookups.By(name, time.Now())
		}
	}
	for _, pbx := range t.pbxs {
		add(pbx.Address)
	}
	for _, each := range t.trunks {
		for address := range serversOf(each) {
			add(address)
		}
	}
}

// Prime looks up the names that are new, so that their first requests are not taken for a stranger's.
// It returns when all are done or ctx ends; Run does the rest.
func (r *Router) Prime(ctx context.Context) {
	var fresh []resolve.Name
	r.mu.Lock()
	for name, f := range r.names {
		if !f.asked {
			fresh = append(fresh, name)
		}
	}
	r.mu.Unlock()
	if len(fresh) == 0 {
		return
	}
	var group sync.WaitGroup
	for share := range slices.Chunk(fresh, 1+len(fresh)/lookupPace.AtOnce) {
		group.Go(func() {
			for _, name := range share {
				r.lookUp(ctx, name)
			}
		})
	}
	group.Wait()
	r.republish()
}

func (r *Router) lookUp(ctx context.Context, name resolve.Name) {
	r.mu.Lock()
	f := r.names[name]
	r.mu.Unlock()
	if f == nil || ctx.Err() != nil {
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
		if failure = err.Error(); f.failure == "" {
			r.log.Warn("a peer's name does not resolve", "name", name.Host, "error", err)
		}
	}
	f.asked, f.failure = true, failure
	if f.update(endpoints) {
		r.rebuilds.By(struct{}{}, time.Now())
	}
}

// update reports whether the set of addresses changed.
func (f *nameState) update(endpoints []sip.Endpoint) (changed bool) {
	for _, endpoint := range f.current {
		if !slices.Contains(endpoints, endpoint) {
			if f.former == nil {
				f.former = map[sip.Endpoint]time.Time{}
			}
			f.former[endpoint], changed = time.Now(), true
		}
	}
	for endpoint, left := range f.former {
		if slices.Contains(endpoints, endpoint) || time.Since(left) > formerGrace {
			delete(f.former, endpoint)
			changed = true
		}
	}
	changed = changed || len(endpoints) != len(f.current)
	f.current = endpoints
	return changed
}
