package cluster

import (
	"context"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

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

type verdict struct {
	refusal  *limit.Refusal
	answered bool
}

// operation is an admission when it has answer, and otherwise a count or a release.
type operation struct {
	call    uint64
	scopes  []limit.Scope
	release bool
	answer  chan verdict
}

// Admit waits for Redis, unless that is known to be away. Redis takes a slot in every scope or in none.
func (c *Cluster) Admit(call uint64, scopes []limit.Scope) (_ *limit.Refusal, answered bool) {
	answer := make(chan verdict, 1)
	// A call that comes before the first exchange waits for it.
	if c.Status().Error != "" || !c.enqueue(operation{call: call, scopes: scopes, answer: answer}) {
		return nil, false
	}
	v := <-answer
	return v.refusal, v.answered
}

// Count takes slots without asking, and does not wait.
func (c *Cluster) Count(call uint64, scopes []limit.Scope) {
	c.enqueue(operation{call: call, scopes: slices.Clone(scopes)})
}

// Release frees a slot, and does not wait.
func (c *Cluster) Release(call uint64, scope limit.Scope) {
	c.enqueue(operation{call: call, scopes: []limit.Scope{scope}, release: true})
}

// Active asks for the calls of all nodes in each scope.
func (c *Cluster) Active(ctx context.Context, scopes []limit.Scope) (counts []int64, _ error) {
	for some := range slices.Chunk(scopes, chunk) {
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

func (c *Cluster) enqueue(op operation) bool {
	c.queueMu.Lock()
	defer c.queueMu.Unlock()
	if !c.stopped {
		c.queue = append(c.queue, op)
		c.poke()
	}
	return !c.stopped
}

func (c *Cluster) flush(ctx context.Context) {
	c.queueMu.Lock()
	queue := c.queue
	c.queue = nil
	c.queueMu.Unlock()
	for batch := range slices.Chunk(queue, chunk) {
		pipe := c.client.Pipeline()
		var admissions []func()
		for _, op := range batch {
			switch {
			case op.answer != nil:
				admissions = append(admissions, c.admit(ctx, pipe, op))
			case op.release:
				key := c.scopeKey(limit.MaxCalls, op.scopes[0])
				if branches := c.held[key][op.call]; len(branches) > 0 {
					last := slot{op.call, branches[len(branches)-1]}
					c.drop(key, last)
					pipe.ZRem(ctx, key, last.String())
				}
			default:
				keys, args := make([]string, len(op.scopes)), []any{c.lifetime()}
				for i, scope := range op.scopes {
					keys[i] = c.scopeKey(limit.MaxCalls, scope)
					args = append(args, c.hold(keys[i], op.call).String())
				}
				holdScript.EvalSha(ctx, pipe, keys, args...)
			}
		}
		// While Redis is away only held changes, from which renew restores it.
		if c.Connected() {
			if _, err := pipe.Exec(ctx); err != nil {
				c.lose(err)
			}
		}
		for _, settle := range admissions {
			settle()
		}
	}
}

// admit queues the script, and returns what answers the caller once it has run.
func (c *Cluster) admit(ctx context.Context, pipe redis.Pipeliner, op operation) (settle func()) {
	type check struct {
		scope  limit.Scope
		reason string
		slot   slot // of MaxCalls
	}
	var checks []check
	var keys []string
	var args []any
	add := func(ch check, member string, span time.Duration, most int) {
		checks, keys = append(checks, ch), append(keys, c.scopeKey(ch.reason, ch.scope))
		args = append(args, member, span.Microseconds(), most)
	}
	start := strconv.FormatUint(rand.Uint64(), 36) // a window's members need only differ
	for _, scope := range op.scopes {
		taken := c.hold(c.scopeKey(limit.MaxCalls, scope), op.call)
		add(check{scope, limit.MaxCalls, taken}, taken.String(), c.settings.NodeTimeout.Std(), scope.MaxCalls)
		if scope.MaxCPM > 0 {
			add(check{scope: scope, reason: limit.MaxCPM}, start, time.Minute, scope.MaxCPM)
		}
		if scope.MaxCPS > 0 {
			add(check{scope: scope, reason: limit.MaxCPS}, start, time.Second, scope.MaxCPS)
		}
	}
	reply := admitScript.EvalSha(ctx, pipe, keys, args...)
	return func() {
		full, err := reply.Int64Slice()
		v := verdict{answered: err == nil}
		if len(full) == 2 {
			at, wait := checks[full[0]-1], time.Duration(full[1])*time.Microsecond
			if at.reason == limit.MaxCalls {
				wait = 0 // that is only the slot's lease
			}
			v.refusal = limit.NewRefusal(at.scope, at.reason, wait)
		}
		for i, ch := range checks {
			if ch.reason == limit.MaxCalls && (!v.answered || v.refusal != nil) {
				c.drop(keys[i], ch.slot)
			}
		}
		op.answer <- v
	}
}

func (c *Cluster) hold(key string, call uint64) slot {
	if c.held[key] == nil {
		c.held[key] = slots{}
	}
	branches, free := c.held[key][call], 0
	for slices.Contains(branches, free) {
		free++
	}
	// At the front, so that a release in the same batch frees an older slot, not one that may yet be refused.
	c.held[key][call] = slices.Insert(branches, 0, free)
	return slot{call, free}
}

func (c *Cluster) drop(key string, s slot) {
	held := c.held[key]
	if left := slices.DeleteFunc(held[s.call], func(branch int) bool { return branch == s.branch }); len(left) > 0 {
		held[s.call] = left
	} else if delete(held, s.call); len(held) == 0 {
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
				keys, members = append(keys, key), append(members, slot{call, branch}.String())
			}
		}
	}
	for from := 0; from < len(keys); from += chunk {
		to := min(from+chunk, len(keys))
		if err := holdScript.Run(ctx, c.client, keys[from:to], append([]any{c.lifetime()}, members[from:to]...)...).Err(); err != nil {
			return err
		}
	}
	c.renewed = time.Now()
	return nil
}
