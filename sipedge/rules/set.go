// Package rules runs the [[rule]] tables on calls.
//
// A call's rules run from the top for each target, on a fresh copy of the request,
// so no edit is ever applied twice. What reaches the outside is remembered, and
// happens once. Rules that decide the route are also run beforehand, on their own.
package rules

import (
	"context"
	"fmt"
	"log/slog"
	"slices"

	"pbxmate/internal/database"
	"pbxmate/sipedge/number"
	"pbxmate/sipedge/rules/geoip"
	"pbxmate/sipedge/ua/send"
)

// Messenger sends the messages of rules.
type Messenger interface {
	Send(context.Context, send.Request) (send.Reply, error)
}

// Services are what rules work with.
type Services struct {
	Log      *slog.Logger
	Database *database.DB // nil without one
	Messages Messenger
}

// Set is the rules of one configuration. It is safe for concurrent use. A nil one has no rules.
type Set struct {
	ctx      context.Context // ends lookups and deliveries
	services Services
	places   *geoip.Places
	home     number.Home

	all               []*rule
	outbound, inbound requestRules
	reply, failure    []*rule
}

// requestRules is the rules of one direction.
type requestRules struct {
	all     []*rule
	routing []*rule // those that decide the route, and those that they may depend on
	mayDrop bool
	headers int // that they are likely to add
}

// New makes the set of validated settings. It is nil when there are no rules.
func New(ctx context.Context, settings *Settings, services Services) (*Set, error) {
	if len(settings.compiled) == 0 {
		return nil, nil
	}

	s := &Set{ctx: ctx, services: services, all: settings.compiled, home: settings.home}
	s.outbound = newRequestRules(s.on(Outbound))
	s.inbound = newRequestRules(s.on(Inbound))
	s.reply = s.on(Reply)
	s.failure = s.on(Failure)

	if settings.GeoIP != nil {
		places, err := geoip.Load(settings.GeoIP.File)
		if err != nil {
			return nil, fmt.Errorf("geoip.file: %w", err)
		}
		s.places = places
	}
	return s, nil
}

func (s *Set) on(event Event) []*rule {
	return slices.DeleteFunc(slices.Clone(s.all), func(r *rule) bool { return r.on != event })
}

func newRequestRules(all []*rule) requestRules {
	const mostHeaders = 8
	rules := requestRules{all: all}

	var candidates []*rule // needed for routing only if a rule that routes follows them
	for _, r := range all {
		if r.routes || r.stop || r.lookup != nil || r.attributes != nil {
			candidates = append(candidates, r)
		}
		if r.routes {
			rules.routing = candidates
		}

		rules.headers = min(rules.headers+r.headers, mostHeaders)
		rules.mayDrop = rules.mayDrop || r.verdict.Drop
	}
	return rules
}

func (s *Set) report(r *rule, callID string, err error) {
	r.failures.Add(1)
	s.services.Log.Warn("a rule's action failed", "rule", r.name, "call_id", callID, "error", err)
}

// Status is one rule's counters, since the file was last loaded.
type Status struct {
	Name     string `json:"name"`
	On       Event  `json:"on"`
	Matches  uint64 `json:"matches"`
	Failures uint64 `json:"failures"` // of lookups, messages, webhooks and edits
}

// Status lists the rules in order.
func (s *Set) Status() []Status {
	all := []Status{}
	if s != nil {
		for _, r := range s.all {
			all = append(all, Status{r.name, r.on, r.matches.Load(), r.failures.Load()})
		}
	}
	return all
}
