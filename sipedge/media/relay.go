package media

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"pbxmate/sipedge/media/ng"
)

const (
	pingInterval = time.Second
	pingTimeout  = 2 * time.Second
	downInterval = 250 * time.Millisecond // between pings, while it is down
	dialInterval = 5 * time.Second        // between lookups of its name, while it is down
)

// State is whether a relay answers.
type State string

// The states. A relay gets calls unless it is known to be down.
const (
	Unknown State = "unknown"
	Up      State = "up"
	Down    State = "down"
)

// relay is one rtpengine. It is safe for concurrent use.
type relay struct {
	id      relayID
	name    string
	client  *ng.Client
	log     *slog.Logger
	deletes deleteBacklog

	down     atomic.Bool
	sessions atomic.Int64 // that this process knows of
	opened   atomic.Uint64
	failures atomic.Uint64

	mu     sync.Mutex
	health health
}

type health struct {
	state     State
	reason    string
	since     time.Time
	roundTrip time.Duration
}

func newRelay(address Address, log *slog.Logger) *relay {
	return &relay{
		id:     address.id(),
		name:   address.String(),
		client: ng.NewClient(address.network(), address.hostPort, log),
		log:    log.With("rtpengine", address.String()),
		health: health{state: Unknown},
	}
}

// send notes what the outcome says about the relay. One lost request says nothing, while others are answered.
func (r *relay) send(command *ng.Command, wait ng.Wait, done func(ng.Value, error)) {
	heard := r.client.Heard()
	r.client.Send(command, wait, func(reply ng.Value, err error) {
		silent := errors.Is(err, ng.ErrTimeout) && r.client.Heard() == heard
		if silent || errors.Is(err, ng.ErrRefused) {
			r.setState(Down, err.Error())
		}
		done(reply, err)
	})
}

func (r *relay) setState(state State, reason string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.health.reason = reason
	if r.health.state == state {
		return
	}

	r.health.state, r.health.since = state, time.Now()
	r.down.Store(state == Down)
	if state == Down {
		r.log.Warn("a media relay is down", "reason", reason)
	} else {
		r.log.Info("a media relay is up")
	}
}

// watch pings the relay until ctx ends.
func (r *relay) watch(ctx context.Context) {
	var dialled time.Time
	for ctx.Err() == nil {
		var err error
		if dialled.IsZero() || r.down.Load() && time.Since(dialled) > dialInterval {
			err = r.client.Dial(ctx)
			dialled = time.Now()
		}

		pause := pingInterval
		switch {
		case ctx.Err() != nil:
		case err != nil:
			r.setState(Down, err.Error())
			dialled = time.Time{}
		case r.ping(ctx) == nil:
			r.retryDeletes()
		default:
			pause = downInterval
		}

		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

func (r *relay) ping(ctx context.Context) error {
	result := make(chan error, 1)
	began := time.Now()
	r.send(ng.NewCommand("ping", 0), ng.Wait{Timeout: pingTimeout, UntilRefused: true}, func(_ ng.Value, err error) {
		if err == nil {
			r.setState(Up, "")
			r.mu.Lock()
			r.health.roundTrip = time.Since(began)
			r.mu.Unlock()
		}
		result <- err
	})

	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Ping asks a relay once, without a pool.
func Ping(ctx context.Context, address Address) error {
	r := newRelay(address, slog.New(slog.DiscardHandler))
	defer r.client.Close()

	if err := r.client.Dial(ctx); err != nil {
		return err
	}
	return r.ping(ctx)
}
