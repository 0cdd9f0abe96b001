package election

import (
	"net/netip"
	"time"
)

const (
	// settleTime is how long a node that was cut off listens before it trusts a silence.
	// The path to the other node can return one ARP retry, a second, after that to a witness.
	settleTime = 1500 * time.Millisecond
	// busyGrace is how long a master may be silent while its host answers and its
	// daemon's port is open. Its calls flow meanwhile, for its address has not lapsed.
	busyGrace = time.Second
)

// Machine is one node's side of the election. Call Step after each input, and at Orders.Next.
type Machine struct {
	config     Config
	conditions Conditions
	state      State
	reason     string
	since      time.Time
	term       uint64
	calls      callState
	orders     Orders
	peers      map[netip.Addr]*peer

	lastRun     time.Time // the last input or step
	adverTimer  time.Time // Adver_Timer (RFC 9568 section 6.2); hellos keep to it in every state
	lastHello   Hello
	contact     time.Time // the last sign of a peer or a witness
	peerEchoAt  time.Time
	listenUntil time.Time // after a stall: what is read may be old, and what is missing unread
	settleUntil time.Time // after being cut off

	// As a standby.
	master          netip.Addr // the last one heard
	activeDownTimer time.Time  // Active_Down_Timer (RFC 9568 section 6.2)
	takeover        string     // the reason to give when activeDownTimer passes
	dueSince        time.Time  // since when it would have taken over but for a better standby
	parting         parting

	// As a master.
	handedOver bool      // the last master was still speaking at the promotion
	offerUntil time.Time // of a switchover
	rivalSince time.Time
	rivalHeard time.Time
	returned   time.Time // when a node came back that may have been master unheard

	reclaimSince time.Time // since when Orders.Reclaim is due

	lease leaseAnswers
}

// New starts as a standby, or as a master that must first listen when the previous run left the address.
func New(config Config, past Past, now time.Time) *Machine {
	m := &Machine{
		config:     config,
		state:      Fault,
		reason:     Starting,
		since:      now,
		term:       past.Term,
		peers:      map[netip.Addr]*peer{},
		lastRun:    now,
		adverTimer: now,
		contact:    now,
		peerEchoAt: now,
		lease:      leaseAnswers{seen: now},
	}
	if past.HoldsCalls {
		m.calls = holdingCalls
	}

	if past.HoldsCalls && past.HoldsAddress {
		m.become(now, Master, "the agent restarted")
		m.listenUntil = now.Add(m.intervals(2))
	} else {
		m.settleUntil = now.Add(settleTime)
	}
	m.awaitMaster(now, config.Interval, "no master was heard")
	return m
}

// State is the role, with the reason for it and when it began.
func (m *Machine) State() (state State, reason string, since time.Time) {
	return m.state, m.reason, m.since
}

// Term is the highest term that this node knows.
func (m *Machine) Term() uint64 { return m.term }

// Step decides, and returns all that was decided since the last step.
func (m *Machine) Step(now time.Time, conditions Conditions) Orders {
	m.detectStall(now)
	m.conditions = conditions
	if conditions.LinkFault != "" || m.outOfContact(now, m.intervals(2.5)) {
		m.settleUntil = now.Add(settleTime)
	}

	if m.state == Master {
		m.stepMaster(now)
	} else {
		m.stepStandby(now)
	}
	m.send(now)

	orders := m.orders
	m.orders = Orders{}

	orders.Next = m.adverTimer
	if m.state == Standby && m.activeDownTimer.After(now) && m.activeDownTimer.Before(orders.Next) {
		orders.Next = m.activeDownTimer
	}

	if m.state == Master {
		orders.ClaimLease = m.config.LeaseTime > 0
		if !m.inDoubt(now) {
			orders.ActUntil = now.Add(m.intervals(3))
		}
	}
	return orders
}

// detectStall notices that this node was itself frozen or starved.
func (m *Machine) detectStall(now time.Time) {
	gap := now.Sub(m.lastRun)
	m.lastRun = now

	limit, listen := m.intervals(1.5), m.intervals(3)
	if m.state == Master {
		// After three silent intervals another node may have taken over. If it was frozen
		// too and has not, this one must speak again before that one stops listening.
		limit, listen = m.intervals(2), m.intervals(2)
		if now.Sub(m.adverTimer) < m.intervals(2) {
			return
		}
	}

	if gap >= limit {
		m.listenUntil = now.Add(listen)
		// The time it slept says nothing of the witnesses or the database.
		m.contact = m.contact.Add(gap)
		m.lease.seen = m.lease.seen.Add(gap)
	}
}

// send orders a hello, and a master's advert, when Adver_Timer fires or the hello has changed.
func (m *Machine) send(now time.Time) {
	hello := Hello{
		State:     m.state,
		Priority:  m.config.Priority,
		Term:      m.term,
		Offering:  m.state == Master && m.masterPhase(now) == resigning,
		SeesLease: m.seesLease(now),
		Database:  m.conditions.Database,
	}
	if now.Before(m.adverTimer) && hello == m.lastHello {
		return
	}

	m.lastHello = hello
	m.adverTimer = now.Add(m.config.Interval)
	m.orders.Hello = &hello
	if m.state != Master {
		m.sendPartingAdvert()
		return
	}

	switch m.masterPhase(now) {
	case advertising:
		m.orders.Advert = &hello.Priority
	case resigning:
		m.orders.Advert = new(uint8(resignPriority))
	case doubting:
	}
}

func (m *Machine) become(now time.Time, state State, reason string) {
	m.reason = reason
	if state == m.state {
		return
	}

	from := m.state
	if earlier := m.orders.Transition; earlier != nil {
		from = earlier.From
	}
	m.orders.Transition = &Transition{From: from, To: state, Reason: reason}

	m.state = state
	m.since = now
	m.dueSince = time.Time{}
	m.offerUntil = time.Time{}
	m.rivalSince = time.Time{}
	m.returned = time.Time{}
	m.reclaimSince = time.Time{}
	m.parting = parting{}
}

func (m *Machine) loseCalls() {
	if m.calls == holdingCalls {
		m.calls = noCalls
		m.orders.CallsLost = true
	}
}

// isolation says why this node is alone, if it is.
func (m *Machine) isolation(now time.Time) string {
	if m.conditions.LinkFault == "" && m.outOfContact(now, max(time.Second, m.intervals(4))) {
		return "cut off: neither the other node nor a witness answers"
	}
	return m.conditions.LinkFault
}

func (m *Machine) outOfContact(now time.Time, limit time.Duration) bool {
	return m.conditions.Witnessed && now.Sub(m.contact) > limit
}

func (m *Machine) intervals(n float64) time.Duration {
	return time.Duration(n * float64(m.config.Interval))
}
