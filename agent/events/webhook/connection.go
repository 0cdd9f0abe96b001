package webhook

import (
	"context"
	"crypto/tls"
	"net"
	"syscall"
	"time"

	"pbxmate/agent/events"
)

// connection is a kept HTTP/1.1 connection. net/http's client cannot pipeline, and for
// each request it wakes three goroutines, which would cost more than the call itself.
type connection struct {
	settings  *Settings
	socket    *net.TCPConn
	stream    net.Conn // the socket, or TLS on it
	requests  *requestWriter
	responses *responseReader
	text      []byte
	lastUsed  time.Time
}

func dial(ctx context.Context, s *Settings) (*connection, error) {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout.Std())
	defer cancel()

	socket, err := new(net.Dialer).DialContext(ctx, "tcp", net.JoinHostPort(s.address.Hostname(), portOf(s.address)))
	if err != nil {
		return nil, err
	}
	c := &connection{settings: s, socket: socket.(*net.TCPConn), stream: socket, requests: newRequestWriter(s)}

	if s.address.Scheme == "https" {
		secured := tls.Client(socket, &tls.Config{ServerName: s.address.Hostname(), NextProtos: []string{"http/1.1"}})
		if err := secured.HandshakeContext(ctx); err != nil {
			c.close()
			return nil, err
		}
		c.stream = secured
	}

	c.responses = newResponseReader(c.stream)
	return c, nil
}

func (c *connection) close() { _ = c.socket.Close() }

// exchange sends the events in one write, rests, and returns the statuses of as many as were answered.
func (c *connection) exchange(ctx context.Context, batch []*events.Event, rest time.Duration) (statuses []int, reusable bool, _ error) {
	stopWatching := context.AfterFunc(ctx, c.close)
	defer stopWatching()

	now := time.Now()
	c.text = c.text[:0]
	for _, e := range batch {
		c.text = c.requests.append(c.text, e, now.Unix())
	}

	_ = c.stream.SetDeadline(now.Add(rest + c.settings.Timeout.Std())) // a failure shows below
	if err := c.send(rest); err != nil {
		return nil, false, err
	}

	statuses = make([]int, 0, len(batch))
	for range batch {
		answer, err := c.responses.read()
		if err != nil {
			return statuses, false, err
		}
		statuses = append(statuses, answer.status)
		if answer.isLast {
			return statuses, false, nil
		}
	}

	// Whatever else has come would be taken for the answer to the next request.
	c.lastUsed = time.Now()
	return statuses, c.responses.buffer.Buffered() == 0, nil
}

// send keeps the kernel from waking the daemon for each response that arrives during the rest.
func (c *connection) send(rest time.Duration) error {
	if rest > 0 {
		c.wakeAt(2 * readBufferBytes)
		defer c.wakeAt(1)
	}

	_, err := c.stream.Write(c.text)
	if err == nil {
		time.Sleep(rest)
	}
	return err
}

// wakeAt sets how many bytes make the socket readable. It fails only on a closed one.
func (c *connection) wakeAt(bytes int) {
	if raw, err := c.socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVLOWAT, bytes) })
	}
}
