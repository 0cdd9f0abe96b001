package cluster

import (
	"context"
	"slices"
	"strconv"
	"time"

	"pbxmate/sipedge/limit"
)

// slot is one member of a scope's set. It is the same on every node, so a call that moved is counted once.
type slot struct {
	call   uint64
	branch int // tells apart the slots of a forked call
}

func (s slot) String() string { return strconv.FormatUint(s.call, 36) + "." + strconv.Itoa(s.branch) }

// slots are the branches that this node holds in one scope, by call.
type slots map[uint64][]int

// Active asks for the calls of all nodes in each scope.
func (c *Cluster) Active(ctx context.Context, scopes []limit.Scope) (counts []int64, _ error) {
	for some := range slices.Chunk(scopes, batchSize) {
		keys := make([]string, len(some))
		for i, scope := range some {
			keys[i] = c.scopeKey(limit.MaxCalls, scope)
		}
		more, err := countScript.Run(ctx, c.client, keys).Int64Slice()
		if err != nil {
			return nil, err
		}
		counts = append(counts, more...)
	}
	return counts, nil
}

func (c *Cluster) scopeKey(reason string, scope limit.Scope) string {
	return c.Key(reason + ":" + string(scope.Kind) + ":" + scope.Name)
}

func (c *Cluster) hold(key string, call uint64) slot {
	if c.held[key] == nil {
		c.held[key] = slots{}
	}

	branches := c.held[key][call]
	free := 0
	for slices.Contains(branches, free) {
		free++
	}

	// At the front, so that a release in the same batch frees an older slot, not one that may yet be refused.
	c.held[key][call] = slices.Insert(branches, 0, free)
	return slot{call, free}
}

func (c *Cluster) drop(key string, s slot) {
	held := c.held[key]
	left := slices.DeleteFunc(held[s.call], func(branch int) bool { return branch == s.branch })
	if len(left) > 0 {
		held[s.call] = left
		return
	}

	delete(held, s.call)
	if len(held) == 0 {
		delete(c.held, key)
	}
}

// renew extends the lease of every slot, and so also restores those that Redis lacks.
func (c *Cluster) renew(ctx context.Context) error {
	var keys []string
	var members []any
	for key, held := range c.held {
		for call, branches := range held {
			for _, branch := range branches {
				keys = append(keys, key)
				members = append(members, slot{call, branch}.String())
			}
		}
	}

	for from := 0; from < len(keys); from += batchSize {
		to := min(from+batchSize, len(keys))
		args := append([]any{c.lifetime()}, members[from:to]...)
		if err := holdScript.Run(ctx, c.client, keys[from:to], args...).Err(); err != nil {
			return err
		}
	}

	c.renewed = time.Now()
	return nil
}
