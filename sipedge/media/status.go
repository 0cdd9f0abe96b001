package media

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"pbxmate/internal/terminal"
)

// Status is the relays at a glance.
type Status struct {
	Relays      []RelayStatus `json:"relays"`
	OneWayCalls uint64        `json:"one_way_calls"`
	DirectCalls uint64        `json:"direct_calls"` // attempts that went on without a relay, since none answered
}

// RelayStatus is one rtpengine.
type RelayStatus struct {
	Address        string       `json:"address"`
	Sets           []Membership `json:"sets"` // empty for a removed relay that still has calls
	State          State        `json:"state"`
	Reason         string       `json:"reason,omitempty"`
	Since          time.Time    `json:"since,omitzero"`
	RoundTripMS    float64      `json:"round_trip_ms"` // of the last ping
	Sessions       int64        `json:"sessions"`
	Opened         uint64       `json:"sessions_opened"`
	Failures       uint64       `json:"failures"` // offers and answers that it refused or did not answer
	Repeats        uint64       `json:"retransmissions"`
	PendingDeletes int          `json:"pending_deletes"`
}

// Membership is a relay's place in one set.
type Membership struct {
	Set      int  `json:"set"`
	Weight   int  `json:"weight"`
	Disabled bool `json:"disabled,omitempty"`
}

// Status is nil without relays.
func (p *Pool) Status() *Status {
	table := p.table.Load()
	if len(table.byID) == 0 {
		return nil
	}

	s := &Status{OneWayCalls: p.oneWay.Load(), DirectCalls: p.direct.Load()}
	byName := func(a, b *relay) int { return strings.Compare(a.name, b.name) }
	for _, r := range slices.SortedFunc(maps.Values(table.byID), byName) {
		status := r.status()
		for _, m := range table.members {
			if m.relay == r {
				status.Sets = append(status.Sets, Membership{Set: m.Set, Weight: *m.Weight, Disabled: m.Disabled})
			}
		}
		s.Relays = append(s.Relays, status)
	}
	return s
}

func (r *relay) status() RelayStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	return RelayStatus{
		Address:        r.name,
		Sets:           []Membership{},
		State:          r.health.state,
		Reason:         r.health.reason,
		Since:          r.health.since,
		RoundTripMS:    float64(r.health.roundTrip.Microseconds()) / 1000,
		Sessions:       r.sessions.Load(),
		Opened:         r.opened.Load(),
		Failures:       r.failures.Load(),
		Repeats:        r.client.Repeats.Load(),
		PendingDeletes: r.deletes.size(),
	}
}

// InTrouble reports whether a relay that should take calls is down.
func (s *RelayStatus) InTrouble() bool {
	return s.State == Down && slices.ContainsFunc(s.Sets, func(m Membership) bool { return !m.Disabled })
}

// WriteText prints the status for a person.
func (s *Status) WriteText(w io.Writer) {
	fmt.Fprintf(w, "\nMedia relays: %d\n", len(s.Relays))
	table := terminal.Table{{"RTPENGINE", "SETS", "SESSIONS", "FAILURES", "STATE"}}
	for _, r := range s.Relays {
		state := strings.TrimSuffix(string(r.State)+": "+r.Reason, ": ")
		table.Add(r.Address, r.describeSets(), fmt.Sprint(r.Sessions), fmt.Sprint(r.Failures), state)
	}
	table.Write(w)

	if s.OneWayCalls+s.DirectCalls > 0 {
		fmt.Fprintf(w, "  Calls with one-way audio: %d; direct for lack of a relay: %d\n", s.OneWayCalls, s.DirectCalls)
	}
}

func (s *RelayStatus) describeSets() string {
	if len(s.Sets) == 0 {
		return "removed"
	}

	var sets []string
	for _, m := range s.Sets {
		if m.Disabled {
			sets = append(sets, fmt.Sprintf("%d (disabled)", m.Set))
		} else {
			sets = append(sets, fmt.Sprintf("%d (weight %d)", m.Set, m.Weight))
		}
	}
	return strings.Join(sets, ", ")
}
