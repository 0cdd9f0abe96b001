package election

import (
	"net/netip"
	"time"
)

// Database says whether a node's PBX can read the database that holds the calls.
type Database int

// A node must say DatabaseUnknown for a while before it says DatabaseLost. When the database
// itself fails, neither node then finds it lost while the other still says that it answers.
const (
	DatabaseUnknown Database = iota // also for a node that has none, or whose hellos do not say
	DatabaseAnswers
	DatabaseLost
)

// databaseLead is how long the other node must have had the database. When that comes back
// for both, one of them is the first to notice, which is no reason to move the calls.
const databaseLead = 6 * time.Second

const withoutDatabase = "FreeSWITCH cannot read its database here, but can on the other node"

// yieldsForDatabase holds for a master without the database, while a standby has it.
func (m *Machine) yieldsForDatabase(now time.Time) bool {
	return m.conditions.Database == DatabaseLost && m.anyPeer(func(_ netip.Addr, p *peer) bool {
		return p.hasDatabase(now) && p.hello.State == Standby && now.Sub(p.databaseSince) >= databaseLead
	})
}

// databaseFault keeps a standby from taking calls that it could not recover, while their master can serve them.
func (m *Machine) databaseFault(now time.Time) string {
	masterHasIt := m.anyPeer(func(_ netip.Addr, p *peer) bool { return p.hasDatabase(now) && p.hello.State == Master })
	if m.conditions.Database == DatabaseLost && masterHasIt {
		return withoutDatabase
	}
	return ""
}

func (p *peer) hasDatabase(now time.Time) bool {
	return p.sendsHellos(now) && p.hello.Database == DatabaseAnswers
}
