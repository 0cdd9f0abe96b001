package transport

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"pbxmate/internal/wake"
)

const (
	maxQueuedBytes = 8 << 20
	// senderMemory is how long a request's transaction may wait for a response: 64*T1.
	senderMemory = 32 * time.Second
)

var errNotReading = errors.New("the peer has stopped reading")

// stream is one TCP or TLS connection, with what waits to be written to it.
type stream struct {
	flow Flow
	stop context.CancelCauseFunc
	wake wake.Signal // there is something to write

	mu       sync.Mutex
	queue    []byte
	asks     bool     // the queue holds something that the peer must answer
	senders  []sender // the oldest first
	liveness liveness
	err      error // why it closed
}

// sender hears of the connection's end even after its request was written, since the peer may never have read it.
type sender struct {
	failed func(error)
	sent   time.Time
}

// enqueue takes a request with failed, or without it a message that gets no response.
func (s *stream) enqueue(data []byte, failed func(error)) error {
	s.mu.Lock()
	defer s.mu.Unlock()

	if s.err != nil {
		return s.err
	}
	if len(s.queue) > maxQueuedBytes {
		return errNotReading
	}

	s.queue = append(s.queue, data...)
	if failed != nil {
		s.asks = true
		s.remember(failed)
	}
	s.wake.Send()
	return nil
}

func (s *stream) remember(failed func(error)) {
	now := time.Now()
	for len(s.senders) > 0 && now.Sub(s.senders[0].sent) > senderMemory {
		s.senders = s.senders[1:]
	}
	s.senders = append(s.senders, sender{failed, now})
}

func (s *stream) flush(conn net.Conn) error {
	s.mu.Lock()
	queue := s.queue
	if s.asks && s.liveness.owedSince.IsZero() {
		s.liveness.owedSince = time.Now()
	}
	s.queue, s.asks = nil, false
	s.mu.Unlock()

	_, err := conn.Write(queue)
	return err
}

// close refuses further messages with err, and returns the senders of the latest requests.
func (s *stream) close(err error) (senders []sender) {
	s.mu.Lock()
	defer s.mu.Unlock()

	senders = s.senders
	s.err = err
	s.queue, s.senders = nil, nil
	return senders
}
