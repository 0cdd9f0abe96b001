package ban

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"pbxmate/internal/fault"
)

const (
	syncInterval = time.Second
	redisTimeout = 2 * time.Second
)

// redisCopy is the list's copy in Redis: a sorted set of addresses by the end of their
// bans, and a stamp that changes with it, so that a quiet list is not read again.
type redisCopy struct {
	client        *redis.Client
	key, stampKey string

	mu    sync.Mutex // held through each exchange
	stamp string     // as last read
}

// Share keeps the list in Redis too. Call it before any request, and then Run.
func (l *List) Share(client *redis.Client, key string) {
	l.shared = &redisCopy{client: client, key: key, stampKey: key + ":stamp"}
	l.unsynced = map[netip.Addr]time.Time{}
}

// Run exchanges bans with other nodes until ctx ends. While Redis is down, this node keeps its own.
func (l *List) Run(ctx context.Context) {
	if l.shared == nil {
		return
	}
	_ = fault.Edge.Restart(ctx, l.log, l.keepInSync) // it ends only with ctx
}

func (l *List) keepInSync(ctx context.Context) error {
	wasFailing := false
	for {
		err := l.sync(ctx)
		if err != nil && !wasFailing && ctx.Err() == nil {
			l.log.Warn("bans are not shared until Redis answers", "error", err)
		}
		wasFailing = err != nil

		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(syncInterval):
		}
	}
}

func (l *List) sync(ctx context.Context) error {
	s := l.shared
	s.mu.Lock()
	defer s.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()

	stamp, err := s.client.Get(ctx, s.stampKey).Result()
	if err != nil && !errors.Is(err, redis.Nil) {
		return err
	}

	l.mu.Lock()
	if stamp == "" { // Redis has lost its data
		maps.Copy(l.unsynced, l.banned)
	}
	mine, limit := maps.Clone(l.unsynced), l.settings.MaxEntries
	l.mu.Unlock()
	if len(mine) == 0 && stamp == s.stamp {
		return nil
	}

	all, stamp, err := s.exchange(ctx, mine, limit)
	if err != nil {
		return err
	}
	s.stamp = stamp

	// Bans that were made during the exchange stay, and go with the next.
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.unsynced, func(addr netip.Addr, until time.Time) bool { return mine[addr].Equal(until) })
	maps.Copy(all, l.unsynced)
	l.banned = all
	return nil
}

// exchange adds this node's new bans, and reads those of all nodes.
func (s *redisCopy) exchange(
	ctx context.Context, mine map[netip.Addr]time.Time, limit int,
) (_ map[netip.Addr]time.Time, stamp string, _ error) {
	batch := s.client.TxPipeline()
	for addr, until := range mine {
		batch.ZAdd(ctx, s.key, redis.Z{Member: addr.String(), Score: float64(until.UnixMilli())})
	}
	if len(mine) > 0 {
		batch.ZRemRangeByScore(ctx, s.key, "-inf", strconv.FormatInt(time.Now().UnixMilli(), 10))
		batch.ZRemRangeByRank(ctx, s.key, 0, int64(-limit-1))
		batch.Set(ctx, s.stampKey, rand.Text(), 0)
	}

	members := batch.ZRangeWithScores(ctx, s.key, int64(-limit), -1)
	current := batch.Get(ctx, s.stampKey)
	if _, err := batch.Exec(ctx); err != nil && !errors.Is(err, redis.Nil) {
		return nil, "", err
	}

	all := map[netip.Addr]time.Time{}
	for _, member := range members.Val() {
		if addr, err := netip.ParseAddr(fmt.Sprint(member.Member)); err == nil {
			all[addr] = time.UnixMilli(int64(member.Score))
		}
	}
	return all, current.Val(), nil
}

// Clear lifts the ban of an address on all nodes, or every ban for the zero address. It returns what it lifted.
func (l *List) Clear(ctx context.Context, addr netip.Addr) ([]Ban, error) {
	s := l.shared
	if s == nil {
		return l.lift(addr), nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()

	err := s.remove(ctx, addr)
	if err != nil {
		err = fmt.Errorf("lifted on this node only, and may come back, because Redis did not answer: %w", err)
	}
	return l.lift(addr), err
}

func (s *redisCopy) remove(ctx context.Context, addr netip.Addr) error {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()

	batch := s.client.TxPipeline()
	if addr.IsValid() {
		batch.ZRem(ctx, s.key, addr.String())
	} else {
		batch.Del(ctx, s.key)
	}
	batch.Set(ctx, s.stampKey, rand.Text(), 0)

	_, err := batch.Exec(ctx)
	return err
}
