package routing

import (
	"cmp"
	"slices"
	"strings"

	"pbxmate/sipedge/sip"
)

// routeIndex finds the route with the longest prefix.
type routeIndex struct {
	direction Direction
	byPrefix  map[string][]*Route // the most particular first
	longest   int
	hasPlus   bool // some prefix starts with a plus sign
}

func indexRoutes(routes []Route, direction Direction) routeIndex {
	index := routeIndex{direction: direction, byPrefix: make(map[string][]*Route, len(routes))}
	for i := range routes {
		for _, prefix := range routes[i].prefixes() {
			index.byPrefix[prefix] = append(index.byPrefix[prefix], &routes[i])
			index.longest = max(index.longest, len(prefix))
			index.hasPlus = index.hasPlus || strings.HasPrefix(prefix, "+")
		}
	}

	for _, rivals := range index.byPrefix {
		slices.SortStableFunc(rivals, func(a, b *Route) int {
			return cmp.Compare(b.particularity(direction), a.particularity(direction))
		})
	}
	return index
}

// particularity ranks routes with one prefix. Zero is a route without conditions.
func (r *Route) particularity(direction Direction) int {
	sources, _ := r.ends(direction)
	return rank(r.Exact, len(r.Callers) > 0, len(sources) > 0)
}

// find returns nil when no route takes the call. The source is the name of the peer that sent it.
func (x routeIndex) find(number string, caller sip.URI, source string) (_ *Route, prefix string) {
	for n := min(len(number), x.longest); n >= 0; n-- {
		for _, route := range x.byPrefix[number[:n]] {
			sources, _ := route.ends(x.direction)
			takesNumber := !route.Exact || n == len(number)
			takesSource := len(sources) == 0 || slices.Contains(sources, source)
			if takesNumber && takesSource && route.takesCaller(caller) {
				return route, number[:n]
			}
		}
	}
	return nil, ""
}

func (r *Route) takesCaller(caller sip.URI) bool {
	return len(r.Callers) == 0 || slices.ContainsFunc(r.Callers, func(pattern string) bool {
		user, domain, _ := strings.Cut(pattern, "@")
		if domain != "" && !isHostOf(caller.Host, domain) {
			return false
		}
		if start, open := strings.CutSuffix(user, "*"); open || user == "" {
			return strings.HasPrefix(caller.Number(), start)
		}
		return caller.Number() == user
	})
}

// isHostOf compares a host with a domain that may have a port.
func isHostOf(host, domain string) bool {
	own, _, ok := sip.ParseHostPort(domain)
	return ok && strings.EqualFold(host, own)
}
