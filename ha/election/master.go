package election

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"
)

// stepMaster runs the Active state (RFC 9568 section 6.4.3).
func (m *Machine) stepMaster(now time.Time) {
	if reason := cmp.Or(m.isolation(now), m.leaseLoss(now)); reason != "" {
		m.standDown(now, Fault, reason)
		return
	}

	if !m.rivalSince.IsZero() && now.Sub(m.rivalHeard) > m.intervals(2) {
		// The last words of the master that this one replaced are no split.
		if !m.handedOver || m.rivalHeard.Sub(m.since) > m.intervals(0.5) {
			m.reclaimSince = now
		}
		m.rivalSince = time.Time{}
	}

	if !m.returned.IsZero() && m.rivalSince.IsZero() && now.Sub(m.returned) > m.intervals(2) {
		m.reclaimSince = now
		m.returned = time.Time{}
	}

	if !m.reclaimSince.IsZero() && !m.expectsSuccessor(now) {
		m.orders.Reclaim = true
		m.reclaimSince = time.Time{}
	}
}

// expectsSuccessor holds while an offer may be taken at any moment. To reclaim then could take the calls
// from a successor that has just recovered them. A node without hellos cannot say that it is ready, so it gets time.
func (m *Machine) expectsSuccessor(now time.Time) bool {
	ready := m.anyPeer(func(_ netip.Addr, p *peer) bool { return p.sendsHellos(now) && p.hello.State == Standby })
	return m.offering(now) && (ready || now.Sub(m.reclaimSince) < settleTime+m.config.OfferTime())
}

// noteReturn is for a node that was out of reach. It may have taken the address and the calls
// meanwhile, and have stood down before this node could hear it as a rival.
func (m *Machine) noteReturn(now time.Time) {
	m.returned = now
	m.orders.Announce = true
}

func (m *Machine) masterPhase(now time.Time) masterPhase {
	switch {
	case m.offering(now):
		return resigning
	case m.inDoubt(now):
		return doubting
	default:
		return advertising
	}
}

// inDoubt holds while another node may have taken over unheard.
func (m *Machine) inDoubt(now time.Time) bool {
	return now.Before(m.listenUntil) || now.Before(m.settleUntil)
}

// offering holds while this master asks to be replaced. It serves on until it is.
func (m *Machine) offering(now time.Time) bool {
	return m.conditions.Unfit != "" || now.Before(m.offerUntil) || m.yieldsForDatabase(now)
}

// Switchover offers the role, and returns when the offer ends.
func (m *Machine) Switchover(now time.Time) (time.Time, error) {
	m.detectStall(now)
	if err := m.SwitchoverRefusal(now); err != nil {
		return now, err
	}

	m.offerUntil = now.Add(m.config.OfferTime())
	return m.offerUntil, nil
}

// SwitchoverRefusal says why the role cannot be offered now, if there is a reason.
func (m *Machine) SwitchoverRefusal(now time.Time) error {
	if m.state != Master {
		return errors.New("this node is not the master; run the command on the master")
	}

	var ready bool
	var refusal error
	for address, p := range m.peers {
		switch {
		case !p.sendsHellos(now): // it may be keepalived, which only an offer can ask
		case p.hello.State != Standby:
			refusal = fmt.Errorf("%s is not ready; `pbxmate ha status` there says why", address)
		case p.hello.Database == DatabaseLost:
			refusal = fmt.Errorf("FreeSWITCH on %s cannot read its database, so it could recover no call", address)
		case m.config.Preempt && m.config.Priority > p.priority:
			refusal = errors.New("with preempt this node would take the calls straight back; use `pbxmate ha maintenance on`")
		default:
			ready = true
		}
	}
	if ready {
		return nil
	}
	return refusal
}

// OfferTime is long enough for a ready standby to answer an offer, even after a short stall.
func (c Config) OfferTime() time.Duration { return 2*c.Interval + 500*time.Millisecond }

// rivalHello lets the later of two masters win, for that one has recovered the calls.
func (m *Machine) rivalHello(now time.Time, from netip.Addr, hello Hello) {
	isMaster := hello.State == Master
	replacedUs := hello.Term > m.term && (isMaster || m.inDoubt(now))
	winsTie := isMaster && hello.Term == m.term && m.outranks(from, hello.Priority)

	switch {
	case replacedUs, winsTie:
		m.yield(now, from)
	case isMaster:
		m.noteRival(now)
	default:
		m.settleUntil = time.Time{}
	}
}

// rivalAdvert follows section 6.4.3: priority 0 is answered at once, and a better router wins.
// Beyond it, a master that is doubting or resigning yields to any router.
func (m *Machine) rivalAdvert(now time.Time, from netip.Addr, p *peer, priority uint8) {
	if priority == resignPriority {
		m.adverTimer = now
		return
	}
	m.noteRival(now)

	// Hellos decide between pbxmate nodes, unless they get through one way only, or not at all.
	helloTimeout := m.intervals(3)
	if p.sendsHellos(now) {
		helloTimeout = m.intervals(10)
	}
	if !p.helloAt.IsZero() && now.Sub(m.rivalSince) < helloTimeout {
		return
	}

	if m.masterPhase(now) != advertising || m.outranks(from, priority) {
		wasResigning := m.offering(now)
		m.yield(now, from)
		if p.helloAt.IsZero() && !wasResigning {
			m.beginParting(now, from, priority)
		}
		m.follow(from)
		m.awaitMaster(now, p.interval, from.String()+" fell silent")
	}
}

func (m *Machine) noteRival(now time.Time) {
	if m.rivalSince.IsZero() {
		m.rivalSince = now
		m.adverTimer = now
	}
	m.rivalHeard = now
}

func (m *Machine) yield(now time.Time, to netip.Addr) {
	state, reason := Standby, to.String()+" took over"
	switch {
	case m.conditions.Unfit != "":
		state, reason = Fault, reason+": "+m.conditions.Unfit
	case m.yieldsForDatabase(now):
		state, reason = Fault, reason+": "+withoutDatabase
	case m.offering(now):
		reason += ": switchover"
	}
	m.standDown(now, state, reason)
}

func (m *Machine) standDown(now time.Time, state State, reason string) {
	m.become(now, state, reason)
	m.loseCalls()
	m.awaitMaster(now, m.config.Interval, "no master was heard")
}
