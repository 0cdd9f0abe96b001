package cluster

import (
	"context"
	"slices"
	"sync"

	"github.com/redis/go-redis/v9"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/limit"
)

// action is what an operation does to a call's slots.
type action int

const (
	admit   action = iota // take them if there is room, and answer
	count                 // take them without asking
	release               // free one
)

// operation is one request of the limiter.
type operation struct {
	action action
	call   uint64
	scopes []limit.Scope
	answer chan verdict // of admit
}

type verdict struct {
	refusal  *limit.Refusal
	answered bool
}

// queue holds operations, in order, for Run.
type queue struct {
	mu         sync.Mutex
	operations []operation
	closed     bool
}

func (q *queue) add(op operation) (added bool) {
	q.mu.Lock()
	defer q.mu.Unlock()

	if q.closed {
		return false
	}
	q.operations = append(q.operations, op)
	return true
}

func (q *queue) takeAll() []operation {
	q.mu.Lock()
	defer q.mu.Unlock()

	taken := q.operations
	q.operations = nil
	return taken
}

func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
}

// Admit waits for Redis, unless that is known to be away. Redis takes a slot in every scope or in none.
func (c *Cluster) Admit(call uint64, scopes []limit.Scope) (_ *limit.Refusal, answered bool) {
	// Not Connected: a call that comes before the first exchange waits for it.
	if c.Status().Error != "" {
		return nil, false
	}

	answer := make(chan verdict, 1)
	queued := c.enqueue(operation{action: admit, call: call, scopes: scopes, answer: answer})
	if !queued {
		return nil, false
	}

	result := <-answer
	return result.refusal, result.answered
}

// Count takes slots without asking, and does not wait.
func (c *Cluster) Count(call uint64, scopes []limit.Scope) {
	c.enqueue(operation{action: count, call: call, scopes: slices.Clone(scopes)})
}

// Release frees a slot, and does not wait.
func (c *Cluster) Release(call uint64, scope limit.Scope) {
	c.enqueue(operation{action: release, call: call, scopes: []limit.Scope{scope}})
}

func (c *Cluster) enqueue(op operation) (queued bool) {
	queued = c.queue.add(op)
	c.wake.Send()
	return queued
}

func (c *Cluster) flush(ctx context.Context) {
	for batch := range slices.Chunk(c.queue.takeAll(), batchSize) {
		c.sendBatch(ctx, batch)
	}
}

// sendBatch tries each operation by itself, so that a panic loses no release and leaves no call waiting.
func (c *Cluster) sendBatch(ctx context.Context, batch []operation) {
	pipe := c.client.Pipeline()
	var admissions []*admission
	for _, op := range batch {
		_ = fault.Edge.Contain(c.log, func() {
			switch op.action {
			case admit:
				a := &admission{answer: op.answer}
				admissions = append(admissions, a)
				c.ask(ctx, pipe, a, op)
			case count:
				c.count(ctx, pipe, op)
			case release:
				c.release(ctx, pipe, op)
			}
		})
	}

	// While Redis is away only held changes, from which renew restores it.
	if c.Connected() {
		c.try(ctx, func(ctx context.Context) error {
			_, err := pipe.Exec(ctx)
			return err
		})
	}

	for _, a := range admissions {
		_ = fault.Edge.Contain(c.log, func() { c.settle(a) })
	}
}

func (c *Cluster) count(ctx context.Context, pipe redis.Pipeliner, op operation) {
	keys := make([]string, len(op.scopes))
	args := []any{c.lifetime()}
	for i, scope := range op.scopes {
		keys[i] = c.scopeKey(limit.MaxCalls, scope)
		taken := c.hold(keys[i], op.call)
		args = append(args, taken.String())
	}
	holdScript.EvalSha(ctx, pipe, keys, args...)
}

func (c *Cluster) release(ctx context.Context, pipe redis.Pipeliner, op operation) {
	key := c.scopeKey(limit.MaxCalls, op.scopes[0])
	branches := c.held[key][op.call]
	if len(branches) == 0 {
		return
	}

	oldest := slot{op.call, branches[len(branches)-1]}
	c.drop(key, oldest)
	pipe.ZRem(ctx, key, oldest.String())
}
