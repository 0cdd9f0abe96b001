package failover

import (
	"strings"
	"testing"

	"pbxmate/ha/election"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

// The PBX and the carrier are both outside, so that their calls outlast either node.
const budgetTables = `
[edge]
listen = ["udp:192.0.2.10:5070"]
secret = "the same on both nodes"

[[pbx]]
address = "sip:192.0.2.1:5080"

[[trunk]]
name = "acme"
domain = "192.0.2.20:5062"

[[budget]]
name = "all"
per = "$fU"
max_calls = 2
action = "lock"
`

func TestBudgetsAndTheirCallsSurviveAFailover(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	p.Start(t, pair.Table+budgetTables)
	const edge = pair.Floating + ":5070"
	user := phone.New(t, phone.Options{Namespace: p.Gateway.Namespace, Host: pair.GatewayHost, Port: 5080, Server: edge, User: "201"})
	far := p.Phone(t, phone.Options{Server: edge, User: "5550100", Port: 5062})

	await := func(n *pair.Node, row string) {
		t.Helper()
		rig.Eventually(t, row, func() bool {
			return strings.Contains(strings.Join(strings.Fields(n.Do(t, "budget", "list")), " "), row)
		})
	}
	var legs []*phone.Session
	call := func() {
		caller, callee := user.Dial(t, "5550100"), far.Incoming(t)
		callee.Answer(t)
		caller.WaitHears(t, 440)
		legs = append(legs, caller, callee)
	}
	refused := func() {
		t.Helper()
		if status := user.Dial(t, "5550100").Status(t); status != 403 {
			t.Fatalf("the caller got %d", status)
		}
	}

	call()
	await(p.B, "201 0/2 1 ")
	p.A.Do(t, "ha", "switchover")
	p.Settle(t, p.B)
	await(p.B, "201 1/2 1 ")
	call()
	await(p.A, "201 0/2 2 ")

	p.B.Cut(t)
	p.A.Await(t, election.Master)
	await(p.A, "201 2/2 2 ")
	p.AwaitNeighbour(t, pair.Floating, p.A)
	refused()
	for _, leg := range legs {
		leg.WaitEnded(t)
	}

	p.B.Restore(t)
	await(p.B, "locked")
	p.Settle(t, p.A)
	p.A.Do(t, "ha", "switchover")
	p.Settle(t, p.B)
	refused()
	p.A.Do(t, "budget", "clear")
	rig.Eventually(t, "the master hears of the clearing", func() bool { return !strings.Contains(p.B.Do(t, "budget", "list"), "locked") })
	call()
}
