package transport

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"

	"pbxmate/internal/wake"
)

const maxQueuedBytes = 8 << 20

var errNotReading = errors.New("the peer has stopped reading")

// stream is one TCP or TLS connection, with what waits to be written to it.
type stream struct {
	flow Flow
	stop context.CancelFunc
	wake wake.Signal // there is something to write

	mu      sync.Mutex
	queue   []byte
	waiting []func(error) // the senders to tell if the queue is never written
	err     error         // why it closed
}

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
		s.waiting = append(s.waiting, failed)
	}
	s.wake.Send()
	return nil
}

func (s *stream) flush(conn net.Conn) error {
	s.mu.Lock()
	queue, written := s.queue, len(s.waiting)
	s.queue = nil
	s.mu.Unlock()

	if _, err := conn.Write(queue); err != nil {
		return err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting = slices.Delete(s.waiting, 0, written)
	return nil
}

// close refuses further messages with err, and returns the senders of all that was not written.
func (s *stream) close(err error) (waiting []func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()

	waiting = s.waiting
	s.err = err
	s.queue, s.waiting = nil, nil
	return waiting
}
