package routing

import (
	"cmp"
	"slices"
	"time"

	"pbxmate/sipedge/trunk"
)

// MaxDuration is the shorter of the limits of the target's route and of the call's trunk. Zero is none.
func (t Target) MaxDuration(through *trunk.Trunk) time.Duration {
	most := through.MaxDuration
	if t.route != nil && t.route.MaxDuration != 0 {
		most = min(t.route.MaxDuration, cmp.Or(most, t.route.MaxDuration))
	}
	return most.Std()
}

// MayBeEmergency reports whether an emergency route takes the number from any caller.
func (r *Router) MayBeEmergency(number string) bool {
	table := r.snapshot.Load().table
	return table.outbound.hasEmergency(number) || table.inbound.hasEmergency(number)
}

func (x routeIndex) hasEmergency(number string) bool {
	for n := range min(len(number), x.longest) + 1 {
		takesIt := func(route *Route) bool { return route.Emergency && (!route.Exact || n == len(number)) }
		if slices.ContainsFunc(x.byPrefix[number[:n]], takesIt) {
			return true
		}
	}
	return false
}
