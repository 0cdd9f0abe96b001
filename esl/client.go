package esl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"pbxmate/internal/fault"
)

const (
	// Short, since after a failover the calls wait for their features.
	redialEvery = 250 * time.Millisecond
	pingEvery   = 5 * time.Second
	// FreeSWITCH writes its list of channels late, so it is read again for calls that began just before the connection.
	secondLook    = 2 * time.Second
	eventsBacklog = 1024
)

var errReconfigured = errors.New("the configuration changed")

// Status describes the connection.
type Status struct {
	Address   string    `json:"address"`
	Connected bool      `json:"connected"`
	Since     time.Time `json:"since,omitzero"`  // when it last connected or was lost
	Error     string    `json:"error,omitempty"` // why it is not connected
	Legs      int       `json:"legs"`
	Connects  uint64    `json:"connects"`
	Events    uint64    `json:"events"`
}

// Client keeps a connection to FreeSWITCH, and feeds features with its events in order.
//
// One loop runs an event, a timer or a request at a time, so features need no locks. A panic that
// no Supervised feature contains ends the connection, and the next one rebuilds the view and all features.
type Client struct {
	// Dial opens a socket. It may be replaced before Run.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)

	log       *slog.Logger
	attach    func(*Switch) []Feature
	requests  chan func(*Switch)
	downtimes map[string]downtime // by feature; only the loop uses it

	mu       sync.Mutex
	settings Settings
	status   Status
	current  *Switch // nil while there is no connection
}

// NewClient makes a client. On each connection attach is given the rebuilt view, and makes the features anew.
func NewClient(settings Settings, log *slog.Logger, attach func(*Switch) []Feature) *Client {
	return &Client{
		Dial:      new(net.Dialer).DialContext,
		log:       log,
		attach:    attach,
		requests:  make(chan func(*Switch)),
		downtimes: map[string]downtime{},
		settings:  settings,
	}
}

// Status describes the connection.
func (c *Client) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()

	status := c.status
	status.Address = c.settings.Address
	status.Connected = c.current != nil
	return status
}

// Reconnect starts over with these settings. Calls do not notice.
func (c *Client) Reconnect(settings Settings) {
	c.mu.Lock()
	defer c.mu.Unlock()

	c.settings = settings
	if c.current != nil {
		c.current.fail(errReconfigured)
	}
}

// Run connects, and connects again, until ctx ends.
func (c *Client) Run(ctx context.Context) error {
	_ = fault.FreeSWITCH.Restart(ctx, c.log, c.stayConnected) // it fails only by the end of ctx
	return nil
}

// stayConnected returns when ctx ends, or after a panic.
func (c *Client) stayConnected(ctx context.Context) error {
	for {
		err := c.contain(func() error { return c.serve(ctx) })
		isNewCause := c.markDisconnected(err)

		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, fault.ErrPanic):
			return err
		case errors.Is(err, errReconfigured):
			continue
		case isNewCause:
			c.log.Warn("FreeSWITCH is not connected", "error", err)
		}

		select {
		case <-time.After(redialEvery):
		case <-ctx.Done():
			return nil
		}
	}
}

// contain returns the error of work, or fault.ErrPanic.
func (c *Client) contain(work func() error) error {
	var result error
	panicked := fault.FreeSWITCH.Contain(c.log, func() { result = work() })
	return cmp.Or(panicked, result)
}

func (c *Client) markDisconnected(cause error) (isNewCause bool) {
	c.mu.Lock()
	defer c.mu.Unlock()

	if c.current != nil {
		c.status.Since = time.Now()
	}
	isNewCause = c.status.Error != cause.Error()

	c.current = nil
	c.status.Error = cause.Error()
	c.status.Legs = 0
	return isNewCause
}

func (c *Client) markConnected(s *Switch, used Settings) {
	c.mu.Lock()
	defer c.mu.Unlock()

	c.current = s
	c.status.Error = ""
	c.status.Since = time.Now()
	c.status.Legs = len(s.legs)
	c.status.Connects++

	// A Reconnect that came while this connection was being made had none to end.
	if c.settings != used {
		s.fail(errReconfigured)
	}
}

func (c *Client) countEvent(s *Switch) {
	c.mu.Lock()
	defer c.mu.Unlock()

	c.status.Events++
	c.status.Legs = len(s.legs)
}

// serve uses two connections, because a running command holds up the events on its own.
func (c *Client) serve(parent context.Context) error {
	var reader sync.WaitGroup
	defer reader.Wait()
	ctx, fail := context.WithCancelCause(parent)
	defer fail(nil)

	c.mu.Lock()
	settings := c.settings
	c.mu.Unlock()

	listener, err := c.connect(ctx, settings, subscription...)
	if err != nil {
		return err
	}
	defer listener.Close()

	events := make(chan Event, eventsBacklog)
	reader.Go(func() {
		err := c.contain(func() error { return listener.listen(ctx, events) })
		fail(err)
	})

	conn, err := c.connect(ctx, settings)
	if err != nil {
		return err
	}
	defer conn.Close()

	s := &Switch{Log: c.log, ctx: ctx, fail: fail, conn: conn, timers: make(chan func()), downtimes: c.downtimes}
	s.Core, err = s.API("global_getvar core_uuid")
	if err != nil {
		return err
	}

	s.discover()
	s.features = c.attach(s)
	s.After(secondLook, s.discover)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}

	c.markConnected(s, settings)
	c.log.Info("FreeSWITCH is connected", "address", settings.Address, "legs", len(s.legs))
	return c.loop(s, events)
}

func (c *Client) loop(s *Switch, events <-chan Event) error {
	ping := time.Tick(pingEvery)
	for s.ctx.Err() == nil {
		select {
		case event := <-events:
			s.deliver(event)
			c.countEvent(s)
		case action := <-s.timers:
			action()
		case request := <-c.requests:
			request(s)
		case <-ping:
			s.Run("uptime")
		case <-s.ctx.Done():
		}
	}
	return context.Cause(s.ctx)
}

func (c *Client) connect(ctx context.Context, settings Settings, commands ...string) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, replyTimeout)
	defer cancel()

	socket, err := c.Dial(ctx, "tcp", settings.Address)
	if err != nil {
		return nil, err
	}
	conn, err := Open(ctx, socket, settings.Password)
	if err != nil {
		return nil, err
	}

	for _, command := range commands {
		if err := conn.command(ctx, command); err != nil {
			conn.Close()
			return nil, fmt.Errorf("%s: %w", command, err)
		}
	}
	return conn, nil
}
