package cluster

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/trunk"
	"pbxmate/test/rig"
	"pbxmate/test/rig/redis"
)

type node struct {
	*Cluster
	limiter *limit.Limiter
	owns    atomic.Pointer[func(string) bool]
	stop    func()
}

func start(t *testing.T, server *redis.Server, name string, wanted ...string) *node {
	n := newNode(t, server, name, wanted...)
	n.run(t)
	return n
}

func newNode(t *testing.T, server *redis.Server, name string, wanted ...string) *node {
	settings := Settings{Redis: conf.Secret(server.URL()), Timeout: conf.Duration(2 * time.Second), NodeTimeout: conf.Duration(3 * time.Second)}
	rig.Must(t, conf.Check(settings.Validate))
	n := &node{Cluster: New(settings, name, slog.New(slog.DiscardHandler)), limiter: limit.New()}
	n.limiter.Share(n.Cluster)
	n.OnOwnership(func(owns func(string) bool) { n.owns.Store(&owns) })
	n.Want(wanted)
	return n
}

func (n *node) run(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { n.Run(ctx) })
	n.stop = func() { cancel(); running.Wait() }
	t.Cleanup(n.stop)
	rig.Eventually(t, "it has tried Redis", func() bool { return n.Connected() || n.Status().Error != "" })
}

func (n *node) has(name string) bool { return (*n.owns.Load())(name) }

func (n *node) waitActive(t *testing.T, scopes []limit.Scope, want int64) {
	t.Helper()
	rig.Eventually(t, "the shared count is right", func() bool {
		counts, err := n.Active(t.Context(), scopes)
		return err == nil && counts[0] == want
	})
}

func acme(limits trunk.Limits) []limit.Scope {
	return []limit.Scope{{Kind: limit.Trunk, Name: "acme", Limits: limits}}
}

func TestSharedLimitsAreExact(t *testing.T) {
	t.Parallel()
	for reason, limits := range map[string]trunk.Limits{limit.MaxCalls: {MaxCalls: 25}, limit.MaxCPM: {MaxCPM: 25}} {
		server := redis.Start(t)
		nodes := []*node{start(t, server, "a"), start(t, server, "b"), start(t, server, "c")}
		scopes := append([]limit.Scope{{Kind: limit.PBX, Name: "pbx"}}, acme(limits)...)
		var admitted atomic.Int64
		var callers sync.WaitGroup
		for call := range uint64(900) {
			callers.Go(func() {
				refusal := nodes[call%3].limiter.Admit(call, scopes)
				if refusal == nil {
					admitted.Add(1)
				} else if refusal.Reason != reason || refusal.Scope != scopes[1] || (refusal.RetryAfter > time.Second) != (reason == limit.MaxCPM) {
					t.Errorf("%s: refused with %+v", reason, refusal)
				}
			})
		}
		callers.Wait()
		if admitted.Load() != 25 {
			t.Errorf("%s: admitted %d", reason, admitted.Load())
		}
		nodes[0].waitActive(t, scopes, 25) // a refused call holds nothing at the PBX
	}
}

func TestTheSharedSecondSlides(t *testing.T) {
	t.Parallel()
	server, scopes := redis.Start(t), acme(trunk.Limits{MaxCPS: 3})
	nodes, began, admitted := []*node{start(t, server, "a"), start(t, server, "b")}, time.Now(), 0
	rig.Eventually(t, "three windows have filled", func() bool {
		for _, n := range nodes {
			refusal := n.limiter.Admit(1, scopes)
			if refusal == nil {
				admitted++
			}
		}
		if most := 3 * int(1+time.Since(began)/time.Second); admitted > most {
			t.Fatalf("admitted %d in %s", admitted, time.Since(began))
		}
		return admitted >= 9
	})
}

func TestAFreedSlotIsFreeAtOnceAndForksCountTwice(t *testing.T) {
	t.Parallel()
	n, scopes := start(t, redis.Start(t), "a"), acme(trunk.Limits{MaxCalls: 2})
	n.limiter.Count(7, scopes)
	for range 200 {
		refusal := n.limiter.Admit(7, scopes)
		if refusal != nil {
			t.Fatal(refusal)
		}
		refusal, _ = n.Admit(8, scopes)
		if refusal == nil {
			t.Fatal("a third call was admitted")
		}
		n.limiter.Release(7, scopes[0])
	}
	n.waitActive(t, scopes, 1)
}

func TestOnlyADeadNodesSlotsExpire(t *testing.T) {
	t.Parallel()
	server, scopes := redis.Start(t), acme(trunk.Limits{MaxCalls: 3})
	a, b := start(t, server, "a"), start(t, server, "b")
	b.limiter.Admit(1, scopes)
	a.limiter.Admit(2, scopes)
	a.limiter.Admit(3, scopes)
	b.limiter.Count(3, scopes) // the call has moved
	b.waitActive(t, scopes, 3)
	a.stop()
	b.waitActive(t, scopes, 2)
	first, second := b.limiter.Admit(4, scopes), b.limiter.Admit(5, scopes)
	if first != nil || second == nil {
		t.Error("want room for exactly one call")
	}
}

func TestLocalLimitsHoldWhileRedisIsAway(t *testing.T) {
	t.Parallel()
	for name, outage := range map[string]struct{ begin, end func(*redis.Server) }{
		"dead":   {func(s *redis.Server) { s.Kill() }, func(s *redis.Server) { s.Resume(t) }},
		"silent": {func(s *redis.Server) { s.Signal(syscall.SIGSTOP) }, func(s *redis.Server) { s.Signal(syscall.SIGCONT) }},
	} {
		server, scopes := redis.Start(t), acme(trunk.Limits{MaxCalls: 2})
		n := start(t, server, "a")
		n.limiter.Admit(1, scopes)
		outage.begin(server)
		first, second := n.limiter.Admit(2, scopes), n.limiter.Admit(3, scopes)
		if first != nil || second == nil {
			t.Errorf("%s: want room for exactly one call", name)
		}
		outage.end(server)
		rig.Eventually(t, "it is back", n.Connected)
		n.waitActive(t, scopes, 2)
	}
}

func TestEachTrunkHasOneOwner(t *testing.T) {
	t.Parallel()
	server := redis.Start(t)
	a := start(t, server, "a", "x", "y")
	b := start(t, server, "b", "x", "y", "z")
	divided := func() bool { return a.has("x") && !b.has("x") && b.has("y") && b.has("z") }
	if !a.has("x") || !a.has("y") || b.has("x") || b.has("y") || !b.has("z") {
		t.Fatal("the first node must keep its trunks, and the second get the rest")
	}
	a.Want([]string{"x"})
	rig.Eventually(t, "a released trunk moves", divided)

	server.Kill()
	rig.Eventually(t, "both notice", func() bool { return !a.Connected() && !b.Connected() })
	late := start(t, server, "late", "w")
	if !divided() || !late.has("w") {
		t.Fatal("without Redis the division must stay, and a new node register its trunks")
	}
	server.Resume(t)
	rig.Eventually(t, "both are back", func() bool { return a.Connected() && b.Connected() })
	if !divided() {
		t.Fatal("the division changed when Redis came back empty")
	}
	a.stop()
	rig.Eventually(t, "the survivor takes over", func() bool { return b.has("x") })
}
