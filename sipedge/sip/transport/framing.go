package transport

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"time"

	"pbxmate/sipedge/sip"
)

const (
	ping, pong     = "\r\n\r\n", "\r\n" // RFC 5626 section 3.5.1
	messageTimeout = 32 * time.Second   // from the first byte of a message to its last
)

var (
	errTooLarge   = errors.New("message too large")
	errBadFraming = errors.New("bad Content-Length")
)

func (n *Network) readStream(s *stream, conn net.Conn, flow Flow) error {
	reader := bufio.NewReader(conn)
	for {
		if err := n.awaitMessage(s, reader); err != nil {
			return err
		}

		_ = conn.SetReadDeadline(time.Now().Add(messageTimeout))
		text, err := readMessage(reader, n.settings.Load().MaxMessageSize)
		if text != "" {
			n.deliver(Packet{
				Text:     text,
				Flow:     flow,
				TooLarge: errors.Is(err, errTooLarge),
				Backlog:  err == nil && reader.Buffered() > 0,
			})
		}
		if err != nil {
			return err // there is no telling where the next message starts
		}
		_ = conn.SetReadDeadline(time.Time{})
	}
}

// awaitMessage answers pings until the first byte of a message comes.
func (n *Network) awaitMessage(s *stream, reader *bufio.Reader) error {
	lineEnds := 0
	for {
		next, err := reader.ReadByte()
		switch {
		case err != nil:
			return err
		case next == '\r':
			continue
		case next != '\n':
			s.heard(false)
			return reader.UnreadByte()
		}

		lineEnds++
		s.heard(lineEnds == 1 && reader.Buffered() == 0)
		if lineEnds == 2 && !n.Banned(s.flow.Remote.Addr.Addr()) {
			_ = s.enqueue([]byte(pong), nil)
		}
		// Only a ping that came in one piece counts: two pongs in a row are not one.
		if reader.Buffered() == 0 {
			lineEnds = 0
		}
	}
}

// readMessage cuts one message from a stream (RFC 3261 section 18.3). When that is too large
// or has a bad length, it returns the headers read so far, for a refusal.
func readMessage(reader *bufio.Reader, limit int) (string, error) {
	var text []byte
	for !bytes.HasSuffix(text, []byte("\n\r\n")) && !bytes.HasSuffix(text, []byte("\n\n")) {
		line, err := reader.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return "", err
		}
		text = append(text, line...)
		if len(text) > limit {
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
