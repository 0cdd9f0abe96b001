package cluster

import (
	"context"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"pbxmate/sipedge/limit"
)

// admission is a call that waits for admitScript.
type admission struct {
	checks []check
	keys   []string // one for each check
	reply  *redis.Cmd
	answer chan verdict
}

// check is one limit of one scope.
type check struct {
	scope  limit.Scope
	reason string
	slot   slot // of MaxCalls
}

// ask holds the call's slots, and adds the script to the pipeline.
func (c *Cluster) ask(ctx context.Context, pipe redis.Pipeliner, a *admission, op operation) {
	var args []any
	add := func(ch check, member string, span time.Duration, most int) {
		a.checks = append(a.checks, ch)
		a.keys = append(a.keys, c.scopeKey(ch.reason, ch.scope))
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

	a.reply = admitScript.EvalSha(ctx, pipe, a.keys, args...)
}

// settle answers the call, and gives up its slots unless Redis admitted it. It does both after a panic too.
func (c *Cluster) settle(a *admission) {
	var result verdict
	defer func() {
		a.answer <- result

		admitted := result.answered && result.refusal == nil
		for i, ch := range a.checks {
			if ch.reason == limit.MaxCalls && !admitted {
				c.drop(a.keys[i], ch.slot)
			}
		}
	}()

	result = a.verdict()
}

func (a *admission) verdict() verdict {
	if a.reply == nil {
		return verdict{}
	}

	full, err := a.reply.Int64Slice()
	if len(full) != 2 {
		return verdict{answered: err == nil}
	}

	failed := a.checks[full[0]-1]
	wait := time.Duration(full[1]) * time.Microsecond
	if failed.reason == limit.MaxCalls {
		wait = 0 // that is only the slot's lease
	}
	return verdict{answered: true, refusal: limit.NewRefusal(failed.scope, failed.reason, wait)}
}
