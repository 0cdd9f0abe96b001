package media

import (
	"pbxmate/sipedge/media/ng"
	"pbxmate/sipedge/trunk"
)

// Session is one branch's media at a relay. It belongs to its call's loop.
type Session struct {
	call     *Call
	relay    *relay // nil while it is opening, or if this process has no relay of the ticket's id
	key      sessionKey
	number   uint64
	policy   policy
	settings *trunk.Media

	state     sessionState
	restored  bool // another process opened it
	confirmed bool // by a 2xx
	unsure    bool // an offer got no reply, and may yet reach the relay after the delete

	negotiation
}

// sessionState only moves forward.
type sessionState uint8

const (
	open    sessionState = iota
	closing              // its delete waits behind the call's earlier steps
	deleted
)

func (s *Session) attach(r *relay) {
	s.relay = r
	r.sessions.Add(1)
}

// Ticket is for the tokens of the INVITE that opened the session.
func (s *Session) Ticket() Ticket { return newTicket(s.policy, s.relay.id, s.number) }

// Report has no figures yet.
func (s *Session) Report() *Report {
	report := &Report{SRTP: s.policy == mustSecure}
	if s.relay != nil {
		report.Relay = s.relay.name
	}
	return report
}

// Call is the call that the session belongs to.
func (s *Session) Call() *Call { return s.call }

// End ends a session whose branch failed, or whose dialog ended, while the call goes on.
func (s *Session) End(ending Ending) { s.end(ending, nil) }

func (s *Session) end(ending Ending, done func(*Report)) {
	if s.state != open {
		return
	}
	if s.call.doubted && ending == Over {
		ending = Doubtful
	}

	s.state = closing
	s.call.Then(func() { s.release(ending, done) })
}

func (s *Session) release(ending Ending, done func(*Report)) {
	s.state = deleted
	r := s.relay
	if r != nil {
		r.sessions.Add(-1)
	}

	switch {
	case r != nil && ending == Over:
		s.delete(done)
		return
	case r != nil && ending == Doubtful:
		r.deleteIfSilent(s.key, -1, silenceChecks)
	}
	if done != nil {
		done(s.Report())
	}
}

// delete holds up no message.
func (s *Session) delete(done func(*Report)) {
	if s.unsure {
		s.relay.deletes.add(s.key)
	}

	s.relay.delete(s.key, func(reply ng.Value) {
		if done == nil {
			return
		}

		report := s.Report().withFigures(reply, s.key)
		if report.OneWay {
			s.call.pool.oneWay.Add(1)
		}
		s.call.post(func() { done(report) })
	})
}
