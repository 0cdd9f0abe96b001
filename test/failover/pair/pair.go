// Package pair runs two nodes and their gateway in network namespaces, for the failover tests and benchmark.
package pair

import (
	"strings"
	"testing"
	"time"

	"pbxmate/ha/election"
	"pbxmate/test/rig"
	"pbxmate/test/rig/netns"
)

// The addresses that all tests use.
const (
	Floating     = "192.0.2.10"
	FloatingIPv6 = "2001:db8::10"
	GatewayHost  = "192.0.2.1"
	API          = "127.0.0.1:8780" // on each node
	OutsideHost  = "192.0.2.20"
)

// Table is [ha] as the manual has it. More keys may follow it.
const Table = `[ha]
interface = "eth0"
addresses = ["192.0.2.10/24"]
router_id = 15
peers = ["192.0.2.11", "192.0.2.12"]
`

// Pair is the network. No program runs on it yet.
type Pair struct {
	A, B    *Node
	Gateway *netns.Host // the nodes' default route, and so their witness
	Outside *netns.Host // for the phones, the carrier and the database
}

// New makes the hosts.
func New(t testing.TB) *Pair {
	t.Helper()
	network := netns.New(t)
	return &Pair{
		Gateway: network.Host(t, "gateway", GatewayHost+"/24", "2001:db8::1/64"),
		Outside: network.Host(t, "outside", OutsideHost+"/24", "2001:db8::20/64"),
		A:       newNode(t, network, "a", "11"),
		B:       newNode(t, network, "b", "12"),
	}
}

// Start runs both daemons with these tables, and returns when A is master and B stands by.
func (p *Pair) Start(t testing.TB, tables string) {
	t.Helper()
	p.A.Start(t, tables)
	p.A.Await(t, election.Master)
	p.B.Start(t, tables)
	p.Settle(t, p.A)
}

// Other is the node that is not n.
func (p *Pair) Other(n *Node) *Node {
	if n == p.A {
		return p.B
	}
	return p.A
}

// Settle waits until master serves, the other node stands by, and each knows that of the other.
func (p *Pair) Settle(t testing.TB, master *Node) {
	t.Helper()
	master.Await(t, election.Master)
	p.Other(master).Await(t, election.Standby)
	rig.Eventually(t, "each node hears the other", func() bool {
		return master.Hears(t, election.Standby) && p.Other(master).Hears(t, election.Master)
	})
}

// AwaitNeighbour waits until the outside host's cache has the address at the node.
func (p *Pair) AwaitNeighbour(t testing.TB, address string, at *Node) {
	t.Helper()
	hardware := at.Hardware(t)
	rig.Eventually(t, "the neighbours know where "+address+" is", func() bool {
		return strings.Contains(p.Outside.IP(t, "neighbour show "+address), hardware)
	})
}

// Throughout fails as soon as holds is false, for as long as a wrong failover could take to show.
func Throughout(t testing.TB, length time.Duration, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(length); time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
		if !holds() {
			t.Fatalf("it stopped being true that %s", what)
		}
	}
}
