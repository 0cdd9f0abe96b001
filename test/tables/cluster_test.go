package tables

import (
	"fmt"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/redis"
)

func clusterTable(server *redis.Server) string {
	return fmt.Sprintf("\n[cluster]\nredis = %q\ntimeout = '5s'\nnode_timeout = '4s'\n", server.URL())
}

// flood places all its calls at once, spread over the edges, and returns those that were answered.
func flood(t *testing.T, pbx *peer, edges ...*edge) (answered []*placedCall) {
	t.Helper()
	calls := make([]*placedCall, 200)
	for i := range calls {
		calls[i] = pbx.dial(edges[i%len(edges)], "", "401")
	}
	for _, c := range calls {
		if c.final(t) == 200 {
			answered = append(answered, c)
		} else {
			contains(t, c.answer.Summary(), "503", "max_calls")
		}
	}
	return answered
}

func (e *edge) waitClusterCalls(t *testing.T, want int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint("the cluster has ", want, " calls"), func() bool {
		calls := e.trunk(t, "acme").ClusterCalls
		return calls != nil && *calls == want
	})
}

func TestTwoEdgesAdmitExactlyMaxCalls(t *testing.T) {
	t.Parallel()
	server, pbx, carrier := redis.Start(t), newPeer(t), newPeer(t)
	tables := pbxTable(pbx, "") + trunkTable("acme", carrier, "max_calls = 30") + clusterTable(server)
	a, b := startEdge(t, "%s", tables), startEdge(t, "%s", tables)
	rig.Eventually(t, "they see each other", func() bool { return len(a.status(t).Cluster.Nodes)+len(b.status(t).Cluster.Nodes) == 4 })
	for range 2 {
		answered := flood(t, pbx, a, b)
		equal(t, "answered", len(answered), 30)
		b.run(t, "trunk list", "30/30")
		for _, c := range answered {
			c.request(t, sip.BYE)
		}
		a.waitClusterCalls(t, 0)
	}

	equal(t, "answered on one edge", len(flood(t, pbx, a)), 30)
	equal(t, "answered on the other", len(flood(t, pbx, b)), 0)
	a.Kill()
	b.waitClusterCalls(t, 0)

	server.Kill()
	equal(t, "answered without Redis", len(flood(t, pbx, b)), 30)
	b.run(t, "status", "Redis is away")
	server.Resume(t)
	b.waitClusterCalls(t, 30)
}

func TestOneEdgeRegistersEachTrunk(t *testing.T) {
	t.Parallel()
	const acme, other = "acme@carrier.test", "other@carrier.test"
	server, carrier := redis.Start(t), newPeer(t)
	tables := clusterTable(server) + trunkTable("acme", carrier, "register = true")
	a := startEdge(t, "%s", tables)
	a.waitState(t, "acme", "registered")
	b := startEdge(t, "%s", tables+trunkTable("other", carrier, "register = true"))
	b.waitState(t, "other", "registered")
	b.waitState(t, "acme", "standby")
	equal(t, "REGISTERs", carrier.Binding(acme).Count, 1)

	a.Kill()
	equal(t, "the heir", carrier.waitRegistered(t, acme, 2).Source, b.addr.String())
	a.Restart(t)
	rig.Eventually(t, "it is back", func() bool { return a.status(t).Cluster.Connected })
	a.waitState(t, "acme", "standby")

	b.Reload(t, b.head+tables)
	equal(t, "a removed trunk's expiry", carrier.waitRegistered(t, other, 2).Expires, "0")
	b.run(t, "trunk disable acme")
	equal(t, "a disabled trunk's expiry", carrier.waitRegistered(t, acme, 3).Expires, "0")
}
