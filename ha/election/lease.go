package election

import (
	"net/netip"
	"time"
)

// leaseAnswers holds when each answer was last asked for, which is no later than the database gave it.
type leaseAnswers struct {
	seen, ours, taken time.Time
}

// Lease takes the database's answer to a question put at asked.
func (m *Machine) Lease(now, asked time.Time, answer LeaseAnswer) {
	m.detectStall(now)
	if asked.After(m.lease.seen) {
		m.lease.seen = asked
	}
	switch answer {
	case LeaseOurs:
		m.lease.ours, m.lease.taken = asked, time.Time{}
	case LeaseTaken:
		m.lease.ours, m.lease.taken = time.Time{}, asked
	}
}

// seesLease ends before the lease can, so that a master is down before the other node is up.
func (m *Machine) seesLease(now time.Time) bool {
	return now.Sub(m.lease.seen) < m.config.LeaseTime*3/4
}

// mayLead needs the lease only in a split. Nodes that hear each other settle it themselves.
func (m *Machine) mayLead(now time.Time) bool {
	return now.Sub(m.lease.ours) < m.config.LeaseTime/2 || m.anyPeer(func(address netip.Addr, p *peer) bool {
		return p.isAlive(now) && (address == m.master || !m.master.IsValid())
	})
}

// leaseLoss says why the lease makes this master stand down, if it does.
func (m *Machine) leaseLoss(now time.Time) string {
	lease := m.config.LeaseTime
	hearsPeer := m.anyPeer(func(_ netip.Addr, p *peer) bool { return p.isAlive(now) })
	if lease == 0 || now.Before(m.listenUntil) || hearsPeer {
		return ""
	}

	// After a handover the lease is the old master's until it runs out.
	if m.lease.taken.After(m.since.Add(lease)) {
		return "the other node holds the lease"
	}

	// A peer that went long before the database did, or had lost it too, is no sign of a split.
	peerSawLease := m.anyPeer(func(_ netip.Addr, p *peer) bool {
		return p.hello.SeesLease && p.helloAt.After(m.lease.seen.Add(-2*lease))
	})
	if peerSawLease && !m.seesLease(now) {
		return "cut off from both the other node and the lease"
	}
	return ""
}
