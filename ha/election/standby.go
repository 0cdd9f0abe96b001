package election

import (
	"cmp"
	"net/netip"
	"time"
)

// stepStandby runs the Initialize and Backup states (RFC 9568 sections 6.4.1 and 6.4.2).
func (m *Machine) stepStandby(now time.Time) {
	if reason := cmp.Or(m.isolation(now), m.conditions.Unfit, m.databaseFault(now)); reason != "" {
		m.become(now, Fault, reason)
		return
	}
	if m.state == Fault {
		m.become(now, Standby, "ready")
	}

	switch m.standbyPhase(now) {
	case following, listening, sparingBusyMaster:
		m.dueSince = time.Time{}
	case awaitingWitness:
	case deferring:
		m.noteDue(now)
	case claimingLease:
		m.noteDue(now)
		m.orders.ClaimLease = true
	case takingOver:
		m.term++
		m.calls = holdingCalls
		m.handedOver = m.masterIsAlive(now)
		m.master = netip.Addr{}
		m.become(now, Master, m.takeover)
	}
}

func (m *Machine) standbyPhase(now time.Time) standbyPhase {
	switch {
	case now.Before(m.activeDownTimer):
		return following
	case m.inDoubt(now):
		return listening
	case m.masterIsBusy(now):
		return sparingBusyMaster
	case m.outOfContact(now, m.intervals(1.5)):
		// Only an answer that came during the silence shows that the silence is the master's.
		return awaitingWitness
	case m.defersToBetter(now):
		return deferring
	case m.config.LeaseTime > 0 && !m.mayLead(now):
		return claimingLease
	default:
		return takingOver
	}
}

func (m *Machine) noteDue(now time.Time) {
	if m.dueSince.IsZero() {
		m.dueSince = now
	}
}

// masterSpeaks resets Active_Down_Timer, unless this node preempts and so lets it run out (section 6.4.2).
func (m *Machine) masterSpeaks(now time.Time, from netip.Addr, p *peer) {
	m.follow(from)

	mayPreempt := m.config.Preempt && m.state == Standby && now.Sub(m.since) >= m.config.PreemptDelay
	if mayPreempt && m.config.Priority > p.priority && m.conditions.Database != DatabaseLost {
		m.takeover = "preempting " + from.String()
		return
	}
	m.awaitMaster(now, p.interval, from.String()+" fell silent")
}

// masterOffers shortens Active_Down_Timer: to Skew_Time for priority 0 (section 6.4.2), and to nothing for a hello.
func (m *Machine) masterOffers(now time.Time, from netip.Addr, wait time.Duration) {
	m.follow(from)
	m.parting = parting{} // a master that resigns would take any advert for its successor's
	m.takeover = from.String() + " resigned"
	if due := now.Add(wait); due.Before(m.activeDownTimer) {
		m.activeDownTimer = due
	}
}

func (m *Machine) follow(master netip.Addr) {
	m.master = master
	m.settleUntil = time.Time{}
	m.loseCalls()
}

// awaitMaster sets Active_Down_Timer to Active_Down_Interval (section 6.1).
func (m *Machine) awaitMaster(now time.Time, interval time.Duration, takeover string) {
	m.activeDownTimer = now.Add(3*interval + m.skewTime(interval))
	m.takeover = takeover
}

// skewTime lets the standby with the highest priority go first (section 6.1).
func (m *Machine) skewTime(interval time.Duration) time.Duration {
	return interval * time.Duration(256-int(m.config.Priority)) / 256
}

func (m *Machine) masterIsAlive(now time.Time) bool {
	p := m.peers[m.master]
	return p != nil && p.isAlive(now) && (p.hello.State == Master || !p.sendsHellos(now))
}

// masterIsBusy tells a daemon that is short of processor time from one that is dead or out of reach.
func (m *Machine) masterIsBusy(now time.Time) bool {
	p := m.peers[m.master]
	if p == nil || p.hello.State != Master || p.hello.Offering || p.isAlive(now) {
		return false
	}

	hostAnswers := now.Sub(p.echoAt) < m.intervals(2) || p.echoAt.Sub(p.helloAt) > m.intervals(1.5)
	return hostAnswers && p.closedAt.Before(p.helloAt) && now.Sub(p.helloAt) < busyGrace
}

// defersToBetter keeps two standbys from both recovering the calls. It gives up on one that does not act.
func (m *Machine) defersToBetter(now time.Time) bool {
	if !m.dueSince.IsZero() && now.Sub(m.dueSince) >= settleTime+m.intervals(4) {
		return false
	}

	return m.anyPeer(func(address netip.Addr, p *peer) bool {
		return p.sendsHellos(now) && p.hello.State == Standby && m.outranks(address, p.priority)
	})
}
