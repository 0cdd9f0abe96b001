package transport

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"pbxmate/sipedge/sip"
)

const (
	ping, pong     = "\r\n\r\n", "\r\n" // RFC 5626
	maxQueuedBytes = 8 << 20
	messageTimeout = 32 * time.Second // from the first byte of a message to its last
)

var (
	errTooLarge   = errors.New("message too large")
	errBadFraming = errors.New("bad Content-Length")
	errNotReading = errors.New("the peer has stopped reading")
)

// stream is one TCP or TLS connection, with what waits to be written to it.
type stream struct {
	flow Flow
	stop context.CancelFunc
	wake chan struct{}

	mu      sync.Mutex
	queue   []byte
	waiting []func(error)
	err     error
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
	select {
	case s.wake <- struct{}{}:
	default:
	}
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

// fail tells the senders of all that was not written.
func (s *stream) fail(err error) {
	s.mu.Lock()
	waiting := s.waiting
	s.err, s.queue, s.waiting = err, nil, nil
	s.mu.Unlock()
	for _, failed := range waiting {
		failed(err)
	}
}

func (n *Network) readStream(s *stream, conn net.Conn) error {
	reader := bufio.NewReader(conn)
	for lineEnds := 0; ; {
		first, err := reader.ReadByte()
		switch {
		case err != nil:
			return err
		case first == '\r':
			continue
		case first == '\n':
			// Only a ping that came in one piece counts: two pongs in a row are not one.
			if lineEnds++; lineEnds == 2 {
				_ = s.enqueue([]byte(pong), nil)
			}
			if reader.Buffered() == 0 {
				lineEnds = 0
			}
			continue
		}
		lineEnds = 0
		_ = reader.UnreadByte()
		_ = conn.SetReadDeadline(time.Now().Add(messageTimeout))
		text, err := readMessage(reader, n.settings.Load().MaxMessageSize)
		if text != "" {
			n.receive(Packet{Text: text, Flow: s.flow, TooLarge: errors.Is(err, errTooLarge), Backlog: err == nil && reader.Buffered() > 0})
		}
		if err != nil {
			return err // there is no telling where the next message starts
		}
		_ = conn.SetReadDeadline(time.Time{})
	}
}

// readMessage cuts one message from a stream. When that is too large or has a
// bad length, it returns the headers read so far, for a refusal.
func readMessage(reader *bufio.Reader, limit int) (string, error) {
	var text []byte
	for !bytes.HasSuffix(text, []byte("\n\r\n")) && !bytes.HasSuffix(text, []byte("\n\n")) {
		line, err := reader.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return "", err
		}
		if text = append(text, line...); len(text) > limit {
			return string(text), errTooLarge
		}
	}
	head := string(text)
	length, ok := sip.BodyLength(head)
	if !ok {
		return head, errBadFraming
	}
	if len(head)+length > limit {
		return head, errTooLarge
	}
	body := make([]byte, length)
	if _, err := io.ReadFull(reader, body); err != nil {
		return "", err
	}
	return head + string(body), nil
}
