package election

import (
	"cmp"
	"net/netip"
	"time"
)

func (m *Machine) stepStandby(now time.Time) {
	if fault := cmp.Or(m.isolation(now), m.conditions.Unfit); fault != "" {
		m.become(now, Fault, fault)
		return
	}
	if m.state == Fault {
		m.become(now, Standby, "ready")
	}
	if now.Before(m.activeDownTimer) || now.Before(m.listenUntil) || now.Before(m.settleUntil) || m.masterIsBusy(now) {
		m.dueSince = time.Time{}
		return
	}
	// Only an answer that came during the silence shows that the silence is the master's.
	if m.outOfContact(now, m.intervals(1.5)) || m.defersToBetter(now) {
		return
	}
	if m.config.LeaseTime > 0 && !m.mayLead(now) {
		m.orders.ClaimLease = true
		return
	}
	m.term++
	m.holdsCalls, m.master = true, netip.Addr{}
	m.become(now, Master, m.takeover)
}

func (m *Machine) masterSpeaks(now time.Time, from netip.Addr, p *peer) {
	m.follow(from)
	if m.config.Preempt && m.state == Standby && m.config.Priority > p.priority && now.Sub(m.since) >= m.config.PreemptDelay {
		m.takeover = "preempting " + from.String()
		return
	}
	m.awaitMaster(now, p.interval, from.String()+" fell silent")
}

func (m *Machine) masterOffers(now time.Time, from netip.Addr, wait time.Duration) {
	m.follow(from)
	m.takeover = from.String() + " resigned"
	if due := now.Add(wait); due.Before(m.activeDownTimer) {
		m.activeDownTimer = due
	}
}

func (m *Machine) follow(master netip.Addr) {
	m.master, m.settleUntil = master, time.Time{}
	m.loseCalls()
}

func (m *Machine) awaitMaster(now time.Time, interval time.Duration, takeover string) {
	m.activeDownTimer, m.takeover = now.Add(3*interval+m.skewTime(interval)), takeover
}

func (m *Machine) skewTime(interval time.Duration) time.Duration {
	return interval * time.Duration(256-int(m.config.Priority)) / 256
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
	if m.dueSince.IsZero() {
		m.dueSince = now
	}
	return now.Sub(m.dueSince) < settleTime+m.intervals(4) && m.anyPeer(func(address netip.Addr, p *peer) bool {
		return p.sendsHellos(now) && p.hello.State == Standby && m.outranks(address, p.priority)
	})
}
