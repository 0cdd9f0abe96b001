package ha

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"

	"pbxmate/ha/election"
	"pbxmate/ha/health"
	"pbxmate/ha/vrrp"
	"pbxmate/internal/terminal"
)

const keptTransitions = 20

// Status is the body of GET /v1/ha. Its counters run from the daemon's start.
type Status struct {
	State       election.State  `json:"state"`
	Reason      string          `json:"reason"`
	Since       time.Time       `json:"since"`
	Unfit       string          `json:"unfit,omitempty"` // on a master: why it wants to be replaced
	Maintenance bool            `json:"maintenance"`
	Priority    int             `json:"priority"`
	Addresses   []netip.Prefix  `json:"addresses"`
	Serving     bool            `json:"serving"` // the addresses are on this node
	Peers       []PeerStatus    `json:"peers"`
	Witnesses   []WitnessStatus `json:"witnesses"`
	Checks      []health.Status `json:"checks"`
	Lease       *LeaseStatus    `json:"lease,omitempty"`
	Transitions []Transition    `json:"transitions"` // the last few, oldest first

	Promotions      uint64               `json:"promotions"`
	LegsRecovered   uint64               `json:"legs_recovered"`
	FreeSWITCHStops uint64               `json:"freeswitch_stops"`
	AddressRepairs  uint64               `json:"address_repairs"`
	Dropped         map[vrrp.Drop]uint64 `json:"dropped"` // adverts and hellos, by reason
}

// PeerStatus is another node.
type PeerStatus struct {
	Address  netip.Addr `json:"address"`
	State    string     `json:"state"` // master, standby, fault, or silent, as a keepalived standby is
	Priority int        `json:"priority,omitempty"`
	Heard    time.Time  `json:"heard,omitzero"`
}

// WitnessStatus is a witness.
type WitnessStatus struct {
	Address   netip.Addr `json:"address"`
	Reachable bool       `json:"reachable"`
}

// LeaseStatus is the database's last answer.
type LeaseStatus struct {
	Reachable bool   `json:"reachable"`
	Holder    string `json:"holder,omitempty"`
}

// Transition is a change of state.
type Transition struct {
	Time     time.Time      `json:"time"`
	From     election.State `json:"from"`
	To       election.State `json:"to"`
	Reason   string         `json:"reason"`
	Recovery *Recovery      `json:"recovery,omitempty"` // of a promotion
}

// Recovery is the outcome of `sofia recover`. A bridged call has two legs.
type Recovery struct {
	Legs  int    `json:"legs"`
	Done  bool   `json:"done"` // false while it is being retried
	Error string `json:"error,omitempty"`
}

// record is the part of the status that the node collects itself.
type record struct {
	term        uint64
	transitions []*Transition
	lease       LeaseStatus
	dropped     map[vrrp.Drop]uint64

	promotions, legsRecovered, freeswitchStops, addressRepairs uint64
}

func (r *record) add(transition *Transition) {
	r.transitions = append(r.transitions[max(0, len(r.transitions)+1-keptTransitions):], transition)
	if transition.To == election.Master {
		r.promotions++
	}
}

// Status describes this node, and what it knows of the others.
func (n *Node) Status() Status {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	now, r := time.Now(), &n.record
	s := Status{
		Maintenance: n.maintenance, Priority: n.settings.Priority, Addresses: n.addresses.Prefixes, Serving: n.desired.serving,
		Peers: []PeerStatus{}, Witnesses: []WitnessStatus{}, Checks: []health.Status{}, Transitions: []Transition{},
		Promotions: r.promotions, LegsRecovered: r.legsRecovered, FreeSWITCHStops: r.freeswitchStops, AddressRepairs: r.addressRepairs,
		Dropped: map[vrrp.Drop]uint64{},
	}
	if s.State, s.Reason, s.Since = n.machine.State(); s.State == election.Master {
		s.Unfit = n.unfit()
	}
	for _, peer := range n.machine.Peers(now) {
		s.Peers = append(s.Peers, PeerStatus{peer.Address, cmp.Or(string(peer.State), "silent"), int(peer.Priority), peer.Heard})
	}
	for _, peer := range addrs(n.settings.Peers) {
		if peer != n.link.Source && !slices.Contains(n.heard(), peer) {
			s.Peers = append(s.Peers, PeerStatus{Address: peer, State: "silent"})
		}
	}
	for _, host := range slices.SortedFunc(maps.Keys(n.witnesses), netip.Addr.Compare) {
		s.Witnesses = append(s.Witnesses, WitnessStatus{host, now.Sub(n.witnesses[host]) < 4*n.settings.Interval.Std()})
	}
	for _, check := range n.checks {
		s.Checks = append(s.Checks, check.Status())
	}
	if n.lease != nil {
		s.Lease = new(r.lease)
	}
	for _, transition := range r.transitions {
		s.Transitions = append(s.Transitions, *transition)
	}
	for _, reason := range vrrp.Drops {
		s.Dropped[reason] = r.dropped[reason]
	}
	return s
}

// Summary is the state in one line.
func (s Status) Summary() string {
	line := fmt.Sprintf("%s for %s (%s)", s.State, time.Since(s.Since).Round(time.Second), s.Reason)
	if s.Unfit != "" {
		line += "; serving until another node is ready: " + s.Unfit
	}
	return line
}

// WriteText prints the status for a person.
func (s Status) WriteText(w io.Writer) {
	either := func(condition bool, yes, no string) string {
		if condition {
			return yes
		}
		return no
	}
	table := terminal.Table{{"State", s.Summary()}}
	for _, prefix := range s.Addresses {
		table.Add("Address", prefix.String()+": "+either(s.Serving, "here", "not here"))
	}
	for _, peer := range s.Peers {
		table.Add("Peer", peer.Address.String()+": "+peer.State)
	}
	for _, witness := range s.Witnesses {
		table.Add("Witness", witness.Address.String()+": "+either(witness.Reachable, "answers", "does not answer"))
	}
	if len(s.Witnesses) == 0 {
		table.Add("Witness", "none, so this node cannot tell when it is cut off")
	}
	for _, check := range s.Checks {
		table.Add("Check", check.Name+": "+either(check.Healthy, "healthy", cmp.Or(check.Error, "not run yet")))
	}
	if s.Lease != nil {
		table.Add("Lease", either(s.Lease.Reachable, fmt.Sprintf("held by %q", cmp.Or(s.Lease.Holder, "nobody")), "its database does not answer"))
	}
	for _, reason := range vrrp.Drops {
		if count := s.Dropped[reason]; count > 0 {
			table.Add("Dropped", fmt.Sprintf("%s: %d", reason, count))
		}
	}
	for _, t := range s.Transitions {
		change := fmt.Sprintf("%s %s: %s", t.Time.Local().Format(time.DateTime), t.To, t.Reason)
		if r := t.Recovery; r != nil {
			change += fmt.Sprintf("; %d legs recovered%s", r.Legs, either(r.Error == "", "", "; "+r.Error))
		}
		table.Add("Change", change)
	}
	table.Write(w)
}
