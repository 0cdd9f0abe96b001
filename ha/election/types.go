// Package election decides which node is master. It is a state machine with no
// I/O and no clock of its own.
//
// It follows VRRP's state machine (RFC 9568 section 6.4), so that any VRRP router can be
// the other node. states.go names the states, and standby.go and master.go have one each.
//
// It goes beyond the RFC, since moving calls costs more than moving an address:
//   - Two pbxmate nodes exchange hellos, which tell what VRRP cannot: whether a standby is
//     ready, and which of two masters took the calls last. That one stays, whatever its priority.
//   - A master that sends priority 0 serves on until another node has taken over.
//   - A node that hears neither a peer nor a witness is cut off, and does not become master.
//   - A node that was frozen, cut off or restarted listens before it acts.
//   - A lease in a shared database may decide a split (lease.go).
//   - A master that has lost the database of the calls yields, but only to a node that has it (database.go).
//   - No node owns the address, so none has priority 255 or starts as master without listening.
package election

import (
	"net/netip"
	"time"
)

// Config is fixed for the life of a Machine.
type Config struct {
	Priority     uint8
	Interval     time.Duration
	Preempt      bool
	PreemptDelay time.Duration
	LeaseTime    time.Duration // zero without a lease
}

// Past is what a node knows of its previous run.
type Past struct {
	Term         uint64
	HoldsCalls   bool // it was master, and has not dropped its calls since
	HoldsAddress bool // the address has not lapsed yet
}

// Conditions are the node's own circumstances at one moment.
type Conditions struct {
	Self      netip.Addr
	LinkFault string // why the link cannot be used; a master stands down at once
	Unfit     string // why it should not serve; a master serves on until another node takes over
	Witnessed bool   // it has witnesses, and so can tell when it is cut off
	Database  Database
}

// Hello is what a pbxmate node says of itself, in every state.
type Hello struct {
	State     State
	Priority  uint8
	Term      uint64 // the highest it knows; each promotion adds one
	Offering  bool   // a master that wants to be replaced
	SeesLease bool
	Database  Database

	OldTokensOnly bool // its release opens only version 1 of the edge's dialog token
}

// LeaseAnswer is the outcome of one question to the lease's database.
type LeaseAnswer int

// The outcomes. A database that does not answer gives none.
const (
	LeaseSeen  LeaseAnswer = iota // it answered, and nothing was claimed
	LeaseOurs                     // claimed or renewed
	LeaseTaken                    // another node holds it
)

// Transition is a change of state.
type Transition struct {
	From, To State
	Reason   string
}

// Orders are what the node must do after a step.
type Orders struct {
	Hello      *Hello
	Advert     *uint8 // its priority; 0 offers the role
	Transition *Transition
	CallsLost  bool       // this node's channels are stale, and must go without a trace
	Reclaim    bool       // a split has healed: claim and announce the address, and recover what the other node took
	Announce   bool       // a node is back, and may have misled the neighbours
	YieldedTo  netip.Addr // a master without hellos, which may not know that this node misled the neighbours
	ClaimLease bool       // holds until the next step
	ActUntil   time.Time  // a master may add the address and recover calls until then
	Next       time.Time  // of the next step, at the latest
}

// Peer is what is known of another node.
type Peer struct {
	Address  netip.Addr
	State    State // empty when it has fallen silent
	Priority uint8
	Heard    time.Time
}
