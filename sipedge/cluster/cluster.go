// Package cluster shares call counts, and the duty to register each trunk, between edges through Redis.
//
// One goroutine talks to Redis, so a slot that was freed is always free before the next call asks for it.
package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"pbxmate/internal/fault"
	"pbxmate/internal/wake"
)

const (
	keyVersion = "1:"
	batchSize  = 500 // items in one script call, which holds up every other client
)

// Cluster is this node's part in it. It is safe for concurrent use.
type Cluster struct {
	settings Settings
	node     string
	client   *redis.Client
	log      *slog.Logger

	status    atomic.Pointer[Status]
	wake      wake.Signal
	queue     queue
	ownership ownership

	// Run's alone.
	held     map[string]slots // by key
	renewed  time.Time
	rejoined time.Time // when Redis was last found to have lost this node
	claimed  string    // the membership that the last full claim saw
}

// Status is the cluster as this node sees it.
type Status struct {
	Node      string   `json:"node"`
	Connected bool     `json:"connected"`
	Nodes     []string `json:"nodes"`
	Error     string   `json:"error,omitempty"`
}

// New takes validated settings. The node's name is unique, and the same after a restart.
func New(settings Settings, node string, log *slog.Logger) *Cluster {
	logging.Disable() // every failure is also returned

	options, _ := redis.ParseURL(settings.Redis.Reveal())
	options.DialTimeout = settings.Timeout.Std()
	options.ReadTimeout = settings.Timeout.Std()
	options.WriteTimeout = settings.Timeout.Std()
	options.ContextTimeoutEnabled = true
	// No retries: a call waits, and a repeated script would count it twice.
	options.MaxRetries = -1
	options.DialerRetries = 1

	c := &Cluster{
		settings: settings,
		node:     node,
		client:   redis.NewClient(options),
		log:      log,
		wake:     wake.New(),
		held:     map[string]slots{},
	}
	c.status.Store(&Status{Node: node, Nodes: []string{}})
	return c
}

// Client is for other state that nodes share. Name its keys with Key.
func (c *Cluster) Client() *redis.Client { return c.client }

// Key puts the cluster's prefix and the format's version before a name.
func (c *Cluster) Key(name string) string { return c.settings.KeyPrefix + keyVersion + name }

// Status is the state at the last exchange with Redis.
func (c *Cluster) Status() Status { return *c.status.Load() }

// Connected reports whether the last exchange with Redis worked.
func (c *Cluster) Connected() bool { return c.status.Load().Connected }

// Run keeps this node in the cluster until ctx ends. Calls wait for it, so
// it does not pause after a panic: that counts as an outage of Redis.
func (c *Cluster) Run(ctx context.Context) {
	defer func() { _ = c.client.Close() }()
	work := context.WithoutCancel(ctx) // each exchange has its own timeout

	ticker := time.NewTicker(min(time.Second, c.settings.NodeTimeout.Std()/10))
	defer ticker.Stop()

	c.try(work, c.heartbeat)
	for {
		select {
		case <-ticker.C:
			c.try(work, c.heartbeat)

		case <-c.wake:
			c.flush(work)
			if c.Connected() && c.ownership.isStale() {
				c.try(work, c.heartbeat)
			}

		case <-ctx.Done():
			c.queue.close()
			c.flush(work)
			c.client.ZRem(work, c.Key("nodes"), c.node) // or it expires; so do its slots, whose calls go on
			return
		}
	}
}

// try runs one step. If that fails or panics, this node is on its own until a heartbeat succeeds.
func (c *Cluster) try(ctx context.Context, step func(context.Context) error) {
	var failed error
	panicked := fault.Edge.Contain(c.log, func() { failed = step(ctx) })

	if err := cmp.Or(panicked, failed); err != nil {
		_ = fault.Edge.Contain(c.log, func() { c.lose(err) }) // it calls the receiver of OnOwnership
	}
}

func (c *Cluster) heartbeat(ctx context.Context) error {
	nodes, err := c.exchange(ctx)
	if err != nil {
		return err
	}

	was := c.status.Swap(&Status{Node: c.node, Connected: true, Nodes: nodes})
	if !was.Connected {
		c.log.Info("connected to Redis", "node", c.node, "nodes", len(nodes))
	}
	return nil
}

// exchange says that this node lives, and puts back whatever Redis may have lost.
func (c *Cluster) exchange(ctx context.Context) (nodes []string, _ error) {
	if !c.Connected() {
		for _, script := range []*redis.Script{admitScript, holdScript} {
			if err := script.Load(ctx, c.client).Err(); err != nil {
				return nil, err
			}
		}
	}

	keys := []string{c.Key("nodes"), c.Key("releases")}
	reply, err := heartbeatScript.Run(ctx, c.client, keys, c.node, c.lifetime()).StringSlice()
	if err != nil {
		return nil, err
	}
	if len(reply) < 2 {
		return nil, errors.New("unexpected reply")
	}
	forgotten := reply[0] == "new"
	releases, nodes := reply[1], reply[2:]

	if forgotten && !c.renewed.IsZero() {
		c.rejoined = time.Now()
	}
	afresh := forgotten || !c.Connected()
	if afresh || time.Since(c.renewed) > c.settings.NodeTimeout.Std()/3 {
		if err := c.renew(ctx); err != nil {
			return nil, err
		}
	}

	return nodes, c.claim(ctx, nodes, releases, afresh)
}

func (c *Cluster) lose(err error) {
	was := c.status.Swap(&Status{Node: c.node, Nodes: []string{}, Error: err.Error()})
	if was.Error == "" {
		c.log.Warn("Redis is away; limits hold for this node alone", "error", err)
	}
	c.ownership.isolate()
}

// lifetime is how long, in microseconds, what a node wrote outlasts it.
func (c *Cluster) lifetime() int64 { return c.settings.NodeTimeout.Std().Microseconds() }

// WriteText prints the status for a person.
func (s *Status) WriteText(w io.Writer) {
	if s.Connected {
		fmt.Fprintf(w, "Cluster: this is %s, of %s\n", s.Node, strings.Join(s.Nodes, ", "))
	} else {
		fmt.Fprintf(w, "Cluster: Redis is away, so limits hold for %s alone: %s\n", s.Node, s.Error)
	}
}
