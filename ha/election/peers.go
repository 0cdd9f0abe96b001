package election

import (
	"net/netip"
	"slices"
	"time"
)

// maxPeers bounds what a multicast segment can make a node remember.
const maxPeers = 16

type peer struct {
	hello    Hello
	helloAt  time.Time
	advertAt time.Time
	interval time.Duration // of its adverts
	priority uint8
	echoAt   time.Time // its host answered
	closedAt time.Time // its host refused a hello, so its daemon is gone

	databaseSince time.Time // its hellos have said the same of the database since then
}

func (p *peer) heard() time.Time {
	if p.advertAt.After(p.helloAt) {
		return p.advertAt
	}
	return p.helloAt
}

func (p *peer) sendsHellos(now time.Time) bool { return now.Sub(p.helloAt) < 3*p.interval }

func (p *peer) isAlive(now time.Time) bool { return now.Sub(p.heard()) < 3*p.interval }

// Advert takes a valid VRRP advert.
func (m *Machine) Advert(now time.Time, from netip.Addr, priority uint8, interval time.Duration) {
	p := m.hear(now, from, interval)
	p.advertAt = now
	if priority != resignPriority {
		p.priority = priority
	}

	switch {
	case m.state == Master:
		m.rivalAdvert(now, from, p, priority)
	case priority == resignPriority:
		m.masterOffers(now, from, m.skewTime(interval))
	default:
		m.masterSpeaks(now, from, p)
	}
}

// Hello takes a valid hello.
func (m *Machine) Hello(now time.Time, from netip.Addr, hello Hello, interval time.Duration) {
	p := m.hear(now, from, interval)
	isNew := !p.sendsHellos(now)
	isFirstAfterRestart := p.helloAt.IsZero() && now.Before(m.listenUntil) // a recovery follows in any case
	if isNew || hello.Database != p.hello.Database {
		p.databaseSince = now
	}
	p.hello = hello
	p.helloAt = now
	p.priority = hello.Priority

	if m.state == Master {
		if isNew && !isFirstAfterRestart {
			m.noteReturn(now)
		}
		m.rivalHello(now, from, hello)
	}

	// A master that has just yielded takes the same hello as a standby.
	if m.state != Master {
		switch {
		case hello.Offering:
			m.masterOffers(now, from, 0)
		case hello.State == Master:
			m.masterSpeaks(now, from, p)
		case hello.Term > m.term:
			m.loseCalls()
		}
		if from == m.master || !m.master.IsValid() {
			m.settleUntil = time.Time{}
		}
	}

	m.term = max(m.term, hello.Term)
}

// WitnessEcho takes the answer of a witness.
func (m *Machine) WitnessEcho(now time.Time) { m.noteContact(now) }

// PeerEcho takes the answer of another node's host. That may be the only sign of its return,
// since a standby sends no adverts, and keepalived or a firewall leaves no hellos.
func (m *Machine) PeerEcho(now time.Time, from netip.Addr) {
	m.noteContact(now)
	p := m.peers[from]

	speaks := p != nil && p.isAlive(now)
	if m.state == Master && !speaks && now.Sub(m.peerEchoAt) > m.intervals(3) {
		m.noteReturn(now)
	}

	m.peerEchoAt = now
	if p != nil {
		p.echoAt = now
	}
}

// PortClosed takes a host's refusal of a hello.
func (m *Machine) PortClosed(now time.Time, from netip.Addr) {
	m.detectStall(now)
	if p := m.peers[from]; p != nil {
		p.closedAt = now
	}
}

// Peers lists the nodes that were heard, by address.
func (m *Machine) Peers(now time.Time) []Peer {
	var list []Peer
	for address, p := range m.peers {
		entry := Peer{Address: address, Priority: p.priority, Heard: p.heard()}
		if p.sendsHellos(now) {
			entry.State = p.hello.State
		} else if p.isAlive(now) {
			entry.State = Master
		}
		list = append(list, entry)
	}
	slices.SortFunc(list, func(a, b Peer) int { return a.Address.Compare(b.Address) })
	return list
}

// PeerNeedsOldTokens holds while that node is silent too, since it may come back and take the calls.
func (m *Machine) PeerNeedsOldTokens() bool {
	return m.anyPeer(func(_ netip.Addr, p *peer) bool { return p.hello.OldTokensOnly })
}

// PeerRecoversPlainly holds when another node would run only `sofia recover`: keepalived, or the release that has the old tokens.
func (m *Machine) PeerRecoversPlainly() bool {
	return m.anyPeer(func(_ netip.Addr, p *peer) bool { return p.hello.OldTokensOnly || p.helloAt.IsZero() })
}

func (m *Machine) noteContact(now time.Time) {
	m.detectStall(now)
	if m.outOfContact(now, m.intervals(2.5)) {
		m.settleUntil = now.Add(settleTime)
	}
	m.contact = now
}

func (m *Machine) hear(now time.Time, from netip.Addr, interval time.Duration) *peer {
	m.noteContact(now)
	if m.peers[from] == nil {
		if len(m.peers) == maxPeers {
			oldest := slices.MinFunc(m.Peers(now), func(a, b Peer) int { return a.Heard.Compare(b.Heard) })
			delete(m.peers, oldest.Address)
		}
		m.peers[from] = new(peer)
	}
	m.peers[from].interval = interval
	return m.peers[from]
}

func (m *Machine) anyPeer(holds func(netip.Addr, *peer) bool) bool {
	for address, p := range m.peers {
		if holds(address, p) {
			return true
		}
	}
	return false
}

// outranks is VRRP's order (RFC 9568 section 6.4.3): by priority, then by address.
func (m *Machine) outranks(address netip.Addr, priority uint8) bool {
	if priority != m.config.Priority {
		return priority > m.config.Priority
	}
	return address.Compare(m.conditions.Self) > 0
}
