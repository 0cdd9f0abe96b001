package budget

import (
	"context"
	"errors"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/proxy/journal"
)

const (
	redisRetry = time.Second
	redisQuiet = 5 * time.Second // a subscription that is silent for this long is pinged, and then given up
	redisBatch = 500
)

// Redis shares a ledger with the other nodes of a cluster. One name is both a hash of
// all accounts, for a node that joins, and a channel on which each change is published.
type Redis struct {
	Ledger *Ledger
	Client *redis.Client
	Key    string
}

// Run shares accounts until ctx ends. While Redis is away, this node goes on with what it knows.
func (r *Redis) Run(ctx context.Context) {
	warned := false
	for ctx.Err() == nil {
		var err error
		if r.Ledger.HasBudgets() {
			err = r.share(ctx, func() { warned = false })
		}
		if err != nil && !warned && ctx.Err() == nil {
			r.Ledger.log.Warn("budgets are not shared until Redis answers", "error", err)
			warned = true
		}

		select {
		case <-ctx.Done():
		case <-time.After(redisRetry):
		}
	}
}

// share lasts as long as its subscription. It subscribes before it reads, and so misses nothing.
func (r *Redis) share(ctx context.Context, joined func()) error {
	var listener sync.WaitGroup
	defer listener.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)

	subscription := r.Client.Subscribe(ctx, r.Key)
	defer func() { _ = subscription.Close() }()
	if _, err := subscription.ReceiveTimeout(ctx, redisQuiet); err != nil {
		return err
	}
	if err := r.readAll(ctx); err != nil {
		return err
	}
	joined()

	listener.Go(func() {
		stop(fault.Edge.Contain(r.Ledger.log, func() { stop(r.listen(ctx, subscription)) }))
	})

	r.Ledger.store() // so that what is written back includes what was read
	follower := r.Ledger.journal.Follow()
	defer follower.Close()
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-follower.Changed:
		}

		if err := r.write(ctx, follower.Take()); err != nil {
			return err
		}
	}
}

func (r *Redis) readAll(ctx context.Context) error {
	fields := r.Client.HScan(ctx, r.Key, 0, "", redisBatch).Iterator()
	isValue := false // names and values take turns
	for text := range fields.Vals(ctx) {
		if isValue {
			r.Ledger.Merge(text)
		}
		isValue = !isValue
	}
	return fields.Err()
}

func (r *Redis) listen(ctx context.Context, subscription *redis.PubSub) error {
	for pinged := false; ; {
		received, err := subscription.ReceiveTimeout(ctx, redisQuiet)
		silence, isNetwork := errors.AsType[net.Error](err)
		wasQuiet := isNetwork && silence.Timeout() && !pinged
		if wasQuiet {
			err = subscription.Ping(ctx)
		}
		if err != nil {
			return err
		}
		pinged = wasQuiet

		if message, isChange := received.(*redis.Message); isChange {
			r.Ledger.Merge(message.Payload)
		}
	}
}

func (r *Redis) write(ctx context.Context, changes []journal.Change) error {
	batch := r.Client.Pipeline()
	for _, change := range changes {
		field := strconv.FormatUint(change.Key, 16)
		switch {
		case change.Key == nodeKey:
		case change.Value == "":
			batch.HDel(ctx, r.Key, field)
		default:
			batch.HSet(ctx, r.Key, field, change.Value)
			batch.Publish(ctx, r.Key, change.Value)
		}

		if batch.Len() >= redisBatch {
			if _, err := batch.Exec(ctx); err != nil {
				return err
			}
		}
	}

	_, err := batch.Exec(ctx)
	return err
}
