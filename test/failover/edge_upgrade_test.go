package failover

import (
	"os/exec"
	"strings"
	"testing"

	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

func install(t *testing.T, n *pair.Node, binary string) {
	rig.Must(t, exec.Command("install", binary, n.Dir+"/pbxmate").Run())
}

func TestCallsThroughTheEdgeMoveBetweenVersions(t *testing.T) {
	released := rig.Released(t)
	t.Parallel()
	p := pair.New(t)
	_, carrier := startCarrier(t, p)
	install(t, p.A, released)

	const pbxHost = "192.0.2.21"
	p.Outside.IP(t, "address add "+pbxHost+"/24 dev eth0")
	tables := pair.Table + strings.Replace(edgeTables, "192.0.2.10:5080", pbxHost+":5080", 1)
	p.Start(t, tables)
	desk := phone.New(t, phone.Options{
		Namespace: p.Outside.Namespace, Host: pbxHost, Port: 5080, Server: pair.Floating + ":5070", User: "201", Mute: true,
	})
	far := p.Phone(t, phone.Options{Server: pair.OutsideHost + ":5060", User: "5550100", Port: 5062, Mute: true})

	var calls []pair.BridgedCall
	callEachWay := func() (recordRoute string) {
		for _, ends := range [][2]*phone.Phone{{desk, far}, {far, desk}} {
			call := pair.BridgedCall{Caller: ends[0].Dial(t, "5550100"), Callee: ends[1].Incoming(t)}
			call.Callee.Answer(t)
			call.Caller.WaitAnswered(t)
			calls = append(calls, call)
			recordRoute = call.Callee.Invite.Header("Record-Route")
		}
		return recordRoute
	}
	moveTo := func(master *pair.Node) {
		p.Other(master).Do(t, "ha", "switchover")
		p.Settle(t, master)
		p.AwaitNeighbour(t, pair.Floating, master)
		for _, call := range calls {
			call.Caller.Hold(t)
			call.Callee.Hold(t)
		}
	}

	for _, master := range []*pair.Node{p.B, p.A, p.B} {
		rig.WantText(t, callEachWay(), ";pm=1")
		moveTo(master)
	}

	rig.Must(t, p.A.Agent.Stop())
	install(t, p.A, rig.Binary(t))
	p.A.Start(t, tables)
	p.Settle(t, p.B)
	rig.WantText(t, callEachWay(), ";pm=2")
	moveTo(p.A)

	for _, call := range calls {
		call.Caller.Hangup(t)
		call.Callee.WaitEnded(t)
	}
	if strings.Contains(carrier.Output(), "refused") {
		t.Error("the carrier refused a CSeq")
	}
}
