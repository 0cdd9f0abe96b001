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
	for batch := range slices.Chunk(queue, batchSize) {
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
