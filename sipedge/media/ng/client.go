// Package ng speaks rtpengine's control protocol: a cookie, a space and a bencoded dictionary, over UDP.
package ng

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"pbxmate/internal/fault"
)

const (
	cookieSize  = 16
	maxDatagram = 1 << 16
	readBuffer  = 4 << 20 // the kernel may grant less
	maxPending  = 50_000

	// A request is repeated with the same cookie, for which rtpengine repeats its reply and does no work.
	firstRepeat = 100 * time.Millisecond
	laterRepeat = 200 * time.Millisecond
)

// Why a request got no reply.
var (
	ErrTimeout = errors.New("no reply")
	ErrRefused = errors.New("nothing listens on its port")
	ErrBusy    = errors.New("too many requests are waiting")
	ErrClosed  = errors.New("the edge is stopping")
)

// RejectedError is rtpengine's own reason for not doing what was asked.
type RejectedError string

func (e RejectedError) Error() string { return string(e) }

// Wait says how long a request is repeated.
type Wait struct {
	Timeout time.Duration
	// UntilRefused gives up as soon as the host says that the port is closed.
	UntilRefused bool
}

// Client is safe for concurrent use.
type Client struct {
	Repeats atomic.Uint64 // of requests

	network, address string
	log              *slog.Logger
	heard            atomic.Uint64
	readers          sync.WaitGroup

	mu      sync.Mutex
	conn    net.Conn // nil until Dial
	pending map[uint64]*request
	closed  bool
}

type request struct {
	cookie   uint64
	text     []byte
	wait     Wait
	deadline time.Time
	timer    *time.Timer
	done     func(Value, error)
}

// NewClient opens nothing. Requests wait for Dial.
func NewClient(network, address string, log *slog.Logger) *Client {
	return &Client{network: network, address: address, log: log, pending: map[uint64]*request{}}
}

// Dial looks the address up, and moves to a new socket if it has changed.
func (c *Client) Dial(ctx context.Context) error {
	conn, err := new(net.Dialer).DialContext(ctx, c.network, c.address)
	if err != nil {
		return err
	}
	if udp, ok := conn.(*net.UDPConn); ok {
		_ = udp.SetReadBuffer(readBuffer)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || c.conn != nil && isSamePath(c.conn, conn) {
		return conn.Close()
	}

	if c.conn != nil {
		_ = c.conn.Close()
	}
	c.conn = conn
	c.readers.Go(func() { c.read(conn) })
	return nil
}

func isSamePath(a, b net.Conn) bool {
	source := func(conn net.Conn) string {
		host, _, _ := net.SplitHostPort(conn.LocalAddr().String())
		return host
	}
	return a.RemoteAddr().String() == b.RemoteAddr().String() && source(a) == source(b)
}

// Heard counts the replies so far, which tells a lost packet from a silent relay.
func (c *Client) Heard() uint64 { return c.heard.Load() }

// Send uses up the command. It calls done once, on another goroutine.
func (c *Client) Send(command *Command, wait Wait, done func(Value, error)) {
	r := &request{
		cookie: rand.Uint64(), text: append(command.text, 'e'),
		wait: wait, deadline: time.Now().Add(wait.Timeout), done: done,
	}
	hex.Encode(r.text, binary.BigEndian.AppendUint64(make([]byte, 0, 8), r.cookie))

	conn, err := c.add(r)
	if err != nil {
		go c.finish(r, "", err)
		return
	}
	c.write(conn, r)
}

func (c *Client) add(r *request) (net.Conn, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.closed:
		return nil, ErrClosed
	case len(c.pending) >= maxPending:
		return nil, ErrBusy
	}

	c.pending[r.cookie] = r
	r.timer = time.AfterFunc(firstRepeat, func() { c.repeat(r) })
	return c.conn, nil
}

// write treats any other failure as a lost packet.
func (c *Client) write(conn net.Conn, r *request) {
	if conn == nil {
		return
	}
	if _, err := conn.Write(r.text); errors.Is(err, syscall.ECONNREFUSED) {
		go c.refused()
	}
}

func (c *Client) repeat(r *request) {
	c.mu.Lock()
	left := time.Until(r.deadline)
	waiting, conn := c.pending[r.cookie] == r, c.conn
	if waiting && left > 0 {
		r.timer.Reset(min(left, laterRepeat))
	} else {
		delete(c.pending, r.cookie)
	}
	c.mu.Unlock()

	switch {
	case !waiting:
	case left > 0:
		c.Repeats.Add(1)
		c.write(conn, r)
	default:
		c.finish(r, "", ErrTimeout)
	}
}

func (c *Client) read(conn net.Conn) {
	buffer := make([]byte, maxDatagram)
	for {
		size, err := conn.Read(buffer)
		switch {
		case err == nil:
			c.receive(buffer[:size])
		case errors.Is(err, net.ErrClosed):
			return
		case errors.Is(err, syscall.ECONNREFUSED):
			c.refused()
		}
	}
}

func (c *Client) receive(datagram []byte) {
	if len(datagram) <= cookieSize {
		return
	}
	var raw [cookieSize / 2]byte
	if _, err := hex.Decode(raw[:], datagram[:cookieSize]); err != nil {
		return
	}

	reply := Value(datagram[cookieSize+len(" "):])
	result := reply.Get("result").Text()
	if result == "" {
		return
	}
	c.heard.Add(1)

	r := c.take(binary.BigEndian.Uint64(raw[:]))
	switch {
	case r == nil: // a repeated reply
	case result == "ok" || result == "pong":
		c.finish(r, reply, nil)
	default:
		reason := cmp.Or(reply.Get("error-reason").Text(), reply.Get("message").Text(), result)
		c.finish(r, "", RejectedError(strings.Clone(reason)))
	}
}

func (c *Client) take(cookie uint64) *request {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.pending[cookie]
	if r != nil {
		delete(c.pending, cookie)
		r.timer.Stop()
	}
	return r
}

func (c *Client) refused() {
	c.failAll(ErrRefused, func(r *request) bool { return r.wait.UntilRefused })
}

func (c *Client) failAll(err error, matches func(*request) bool) {
	var failed []*request
	c.mu.Lock()
	for cookie, r := range c.pending {
		if matches(r) {
			delete(c.pending, cookie)
			r.timer.Stop()
			failed = append(failed, r)
		}
	}
	c.mu.Unlock()

	for _, r := range failed {
		c.finish(r, "", err)
	}
}

func (c *Client) finish(r *request, reply Value, err error) {
	_ = fault.Edge.Contain(c.log, func() { r.done(reply, err) })
}

// Pending counts the requests that wait for a reply.
func (c *Client) Pending() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.pending)
}

// Close fails what is pending, and all that is sent later.
func (c *Client) Close() {
	c.mu.Lock()
	c.closed = true
	if c.conn != nil {
		_ = c.conn.Close()
	}
	c.mu.Unlock()

	c.readers.Wait()
	c.failAll(ErrClosed, func(*request) bool { return true })
}
