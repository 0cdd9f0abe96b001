package media

import (
	"slices"
	"strings"
)

// A proxy further on may fork one branch, whose forks then share a session.
// The relay sends to the fork that gave its SDP last, and from the first 2xx on to that one.

// isOtherFork reports whether a message is of a fork that lost, which must not take the media from the winner.
func (s *Session) isOtherFork(m Message) bool { return s.confirmed && m.CalleeTag != s.peerTag }

// noteOtherFork keeps its answer, in case the caller prefers that fork.
func (s *Session) noteOtherFork(m Message, text string) {
	text, err := admit(text, m.From, s.policy)
	given := s.agreed[m.From]
	if err != nil || given == nil || m.IsRequest() || m.Late {
		return
	}

	d := m.description(strings.Clone(text))
	d.role, d.relayed, d.calleeTag = answer, given.relayed, strings.Clone(d.calleeTag)
	s.remember(&d)
}

// Leave turns the relay to another fork, if the one that it sends to has ended.
func (s *Session) Leave(endedTag, otherTag string) {
	s.call.Then(func() {
		if s.peerTag == endedTag {
			s.returnToFork(otherTag, func() {})
			s.peerTag = otherTag
		}
	})
}

// returnToFork turns the relay to a fork whose answer came earlier, and another's after it.
func (s *Session) returnToFork(calleeTag string, then func()) {
	for _, d := range slices.Backward(s.recent) {
		if d.calleeTag == calleeTag && calleeTag != s.peerTag && d.role == answer && d.inResponse {
			s.agreed[d.from] = d
			s.ask(answer, *d, func(string, error) { then() })
			return
		}
	}
	then()
}
