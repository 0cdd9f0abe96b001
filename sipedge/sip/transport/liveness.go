package transport

import (
	"errors"
	"time"
)

const (
	// silenceTimeout is how long a peer that owes an answer may send nothing at all (RFC 5626 section 4.4.1).
	silenceTimeout = 10 * time.Second
	// pingAfter lets a peer that is only slow with a request show that it is there.
	pingAfter    = silenceTimeout / 2
	silenceCheck = time.Second / 2
	// promptPong tells a pong from a line end that the peer sends by itself.
	promptPong = 2 * time.Second
)

var errSilent = errors.New("the peer has stopped answering")

// liveness finds a connection that stays open although nobody serves it. Many servers
// never answer a ping, so a pong is owed only by a peer that has sent one before.
type liveness struct {
	owedSince time.Time // of the oldest request or ping that nothing has followed
	pinged    time.Time // of the last ping that nothing has followed
	pongs     bool
}

func (s *stream) ping() error {
	s.mu.Lock()
	s.liveness.pinged = time.Now()
	s.asks = s.asks || s.liveness.pongs
	s.mu.Unlock()

	return s.enqueue([]byte(ping), nil)
}

// heard takes anything from the peer as a sign of life.
func (s *stream) heard(isLoneLineEnd bool) {
	s.mu.Lock()
	defer s.mu.Unlock()

	isPong := isLoneLineEnd && time.Since(s.liveness.pinged) < promptPong
	s.liveness = liveness{pongs: s.liveness.pongs || isPong}
}

func (s *stream) currentLiveness() liveness {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.liveness
}

func (s *stream) isOwedAnswer() bool { return !s.currentLiveness().owedSince.IsZero() }

// checkSilence pings a peer that owes an answer, and in the end gives the connection up.
func (s *stream) checkSilence() {
	l := s.currentLiveness()
	switch silence := time.Since(l.owedSince); {
	case l.owedSince.IsZero():
	case silence >= silenceTimeout:
		s.stop(errSilent)
	case silence >= pingAfter && l.pinged.Before(l.owedSince):
		_ = s.ping() // if it cannot be sent, the silence goes on
	}
}
