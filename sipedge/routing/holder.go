package routing

import (
	"slices"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// Holder is the peer that has the call which a new request refers to (RFC 3891). One of the names is set.
type Holder struct {
	PBX, Trunk string
	Server     sip.Endpoint // zero if any of the peer's will do
}

// IsAt reports whether Server is one of the target's.
func (h Holder) IsAt(target Target) bool {
	named := target.PBX != nil && target.PBX.Name == h.PBX || target.Trunk != nil && target.Trunk.Name == h.Trunk
	return named && h.Server.Addr.IsValid()
}

// OutboundTo is Outbound for a call that only the trunk of this name can take. If the routes
// lead there too, their digits apply. A trunk that the query names has the last word.
func (r *Router) OutboundTo(name string, q Query) (Plan, error) {
	plan, err := r.Outbound(q)
	if q.Trunk != "" {
		return plan, err
	}

	targets := slices.Concat(slices.Concat(plan.Forks...)...)
	targets = slices.DeleteFunc(targets, func(t Target) bool { return t.Trunk.Name != name })
	if len(targets) == 0 {
		q.Trunk = name
		return r.Outbound(q)
	}
	plan.Forks = []ParallelFork{{targets}}
	return plan, nil
}

// InboundTo is Inbound for a call that only the PBX of this name can take.
func (r *Router) InboundTo(pbx string, t *trunk.Trunk, request *sip.Message, number string) (Plan, error) {
	return r.inbound(t, request, number, func(s *snapshot, chosen []string) []string {
		if s.table.pbx(pbx) == nil {
			return chosen
		}
		return []string{pbx}
	})
}

// InboundToAny is Inbound, followed by every other PBX unless the trunk belongs to one domain.
func (r *Router) InboundToAny(t *trunk.Trunk, request *sip.Message, number string) (Plan, error) {
	return r.inbound(t, request, number, func(s *snapshot, chosen []string) []string {
		all := slices.Clone(chosen)
		for _, pbx := range s.table.pbxs {
			if t.LocalDomain == "" && !slices.Contains(all, pbx.Name) {
				all = append(all, pbx.Name)
			}
		}
		return all
	})
}
