package ha

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"pbxmate/ha/election"
	"pbxmate/ha/health"
	"pbxmate/ha/recovery"
	"pbxmate/ha/vrrp"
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

	RecoveryProblem string `json:"recovery_problem,omitempty"` // why calls would come back without their state

	Bridge *recovery.BridgeStatus `json:"bridge,omitempty"` // unless it is off

	CallsRecovered  uint64                     `json:"calls_recovered"`
	CallsLost       map[recovery.Reason]uint64 `json:"calls_lost"`
	Promotions      uint64                     `json:"promotions"`
	LegsRecovered   uint64                     `json:"legs_recovered"`
	FreeSWITCHStops uint64                     `json:"freeswitch_stops"`
	AddressRepairs  uint64                     `json:"address_repairs"`
	Dropped         map[vrrp.Drop]uint64       `json:"dropped"` // adverts and hellos, by reason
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

	Calls *recovery.Outcome `json:"calls,omitempty"` // once they are being checked
}

// record is the part of the status that the node collects itself.
type record struct {
	transitions []*Transition
	lease       LeaseStatus
	dropped     map[vrrp.Drop]uint64

	callsLost map[recovery.Reason]uint64

	promotions, callsRecovered, legsRecovered, freeswitchStops, addressRepairs uint64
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

	now := time.Now()
	s := Status{
		Maintenance: n.maintenance,
		Priority:    n.settings.Priority,
		Addresses:   n.settings.prefixes(),
		Serving:     n.serving,
		Peers:       n.peerStatuses(now),
		Witnesses:   n.witnessStatuses(now),
		Checks:      []health.Status{},
		Transitions: []Transition{},

		CallsRecovered:  n.record.callsRecovered,
		CallsLost:       map[recovery.Reason]uint64{},
		Promotions:      n.record.promotions,
		LegsRecovered:   n.record.legsRecovered,
		FreeSWITCHStops: n.record.freeswitchStops,
		AddressRepairs:  n.record.addressRepairs,
		Dropped:         map[vrrp.Drop]uint64{},
	}

	s.State, s.Reason, s.Since = n.machine.State()
	if s.State == election.Master {
		s.Unfit = n.unfit()
	}
	if n.calls != nil {
		s.RecoveryProblem = n.calls.Problem()
		s.Bridge = n.calls.Bridge()
	}
	if n.lease != nil {
		s.Lease = new(n.record.lease)
	}

	for _, check := range n.allChecks() {
		s.Checks = append(s.Checks, check.Status())
	}
	if len(n.settings.ClaimCommand) > 0 {
		s.Checks = append(s.Checks, n.claimStatus())
	}
	for _, transition := range n.record.transitions {
		s.Transitions = append(s.Transitions, *transition)
	}
	for _, reason := range recovery.Reasons {
		s.CallsLost[reason] = n.record.callsLost[reason]
	}
	for _, reason := range vrrp.Drops {
		s.Dropped[reason] = n.record.dropped[reason]
	}
	return s
}

// peerStatuses lists the nodes that were heard, and then the configured ones that never were.
func (n *Node) peerStatuses(now time.Time) []PeerStatus {
	const silent = "silent"

	peers := []PeerStatus{}
	for _, peer := range n.machine.Peers(now) {
		peers = append(peers, PeerStatus{peer.Address, cmp.Or(string(peer.State), silent), int(peer.Priority), peer.Heard})
	}
	for _, peer := range addrs(n.settings.Peers) {
		if peer != n.link.Source && !slices.Contains(n.heard(), peer) {
			peers = append(peers, PeerStatus{Address: peer, State: silent})
		}
	}
	return peers
}

func (n *Node) witnessStatuses(now time.Time) []WitnessStatus {
	witnesses := []WitnessStatus{}
	for _, host := range slices.SortedFunc(maps.Keys(n.witnesses), netip.Addr.Compare) {
		reachable := now.Sub(n.witnesses[host]) < 4*n.settings.Interval.Std()
		witnesses = append(witnesses, WitnessStatus{Address: host, Reachable: reachable})
	}
	return witnesses
}
