package cluster

import (
	"context"
	"sync/atomic"
	"testing"

	goredis "github.com/redis/go-redis/v9"

	"pbxmate/sipedge/trunk"
	"pbxmate/test/rig"
	"pbxmate/test/rig/redis"
)

// faultyClient panics in the next pipeline, once it is armed.
type faultyClient struct{ armed atomic.Bool }

func (*faultyClient) DialHook(next goredis.DialHook) goredis.DialHook { return next }

func (*faultyClient) ProcessHook(next goredis.ProcessHook) goredis.ProcessHook { return next }

func (f *faultyClient) ProcessPipelineHook(next goredis.ProcessPipelineHook) goredis.ProcessPipelineHook {
	return func(ctx context.Context, commands []goredis.Cmder) error {
		armed := f.armed.Swap(false)
		if armed {
			panic("planted")
		}
		return next(ctx, commands)
	}
}

func TestAPanicLeavesNoCallWaitingAndNoSlotLost(t *testing.T) {
	t.Parallel()
	n, faulty := newNode(t, redis.Start(t), "a"), new(faultyClient)
	n.Client().AddHook(faulty)
	n.run(t)
	scopes := acme(trunk.Limits{MaxCalls: 1})

	faulty.armed.Store(true)
	first, second := n.limiter.Admit(1, scopes), n.limiter.Admit(2, scopes)
	if first != nil || second == nil || faulty.armed.Load() {
		t.Fatalf("want a panic, and room for exactly one call: %v, %v", first, second)
	}

	rig.Eventually(t, "it is back", n.Connected)
	n.waitActive(t, scopes, 1)
	n.limiter.Release(1, scopes[0])
	n.waitActive(t, scopes, 0)
}

func TestADivisionIsOfferedAgainAfterAPanic(t *testing.T) {
	t.Parallel()
	n := newNode(t, redis.Start(t), "a", "x")

	var offers atomic.Int32
	n.OnOwnership(func(owns func(string) bool) {
		if owns("x") {
			offers.Add(1)
			if offers.Load() <= 2 {
				panic("planted")
			}
		}
		n.owns.Store(&owns)
	})
	n.run(t)

	rig.Eventually(t, "it has its trunk", func() bool { return n.Connected() && n.has("x") })
}
