package resolve

import (
	"math/rand/v2"
	"slices"

	"pbxmate/sipedge/sip"
)

// server is one SRV target, or the host itself.
type server struct {
	tier      int // lower is tried first
	weight    int
	endpoints []sip.Endpoint
}

// servers are sorted by tier.
type servers []server

func (all servers) has(endpoint sip.Endpoint) bool {
	return slices.ContainsFunc(all, func(s server) bool { return slices.Contains(s.endpoints, endpoint) })
}

func (all servers) ordered() (endpoints []sip.Endpoint) {
	for rest := slices.Clone(all); len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].tier == rest[0].tier {
			n++
		}
		Shuffle(rest[:n], func(s server) int { return s.weight })
		for _, s := range rest[:n] {
			endpoints = append(endpoints, s.endpoints...)
		}
		rest = rest[n:]
	}
	return endpoints
}

// Shuffle draws items one by one, each with a chance in proportion to its weight (RFC 2782).
// Those without weight come last, in any order.
func Shuffle[T any](items []T, weight func(T) int) {
	total := 0
	for _, item := range items {
		total += weight(item)
	}
	for ; len(items) > 1; items = items[1:] {
		pick := 0
		if total == 0 {
			pick = rand.IntN(len(items))
		} else {
			for draw := rand.IntN(total); draw >= weight(items[pick]); pick++ {
				draw -= weight(items[pick])
			}
		}
		items[0], items[pick] = items[pick], items[0]
		total -= weight(items[0])
	}
}
