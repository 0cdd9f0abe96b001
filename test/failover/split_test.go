package failover

import (
	"fmt"
	"strings"
	"testing"

	"pbxmate/ha/election"
	"pbxmate/test/failover/pair"
	"pbxmate/test/rig"
	"pbxmate/test/rig/mariadb"
)

func TestANodeThatIsCutOffStandsDownAndDoesNotWinOnItsReturn(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	p.Gateway.Drop(t, "icmp type echo-request") // so it is a witness by ARP alone
	p.A.Start(t, pair.Table+"priority = 200\n")
	p.A.Await(t, election.Master)
	p.B.Start(t, pair.Table)
	p.Settle(t, p.A)

	p.A.Cut(t)
	p.B.Await(t, election.Master)
	p.A.Await(t, election.Fault)
	if reason := p.A.Status(t).Reason; !strings.HasPrefix(reason, "cut off") || p.A.Has(t, pair.Floating) {
		t.Errorf("the old master has the address, or the wrong reason %q", reason)
	}
	p.A.Restore(t)
	undisturbed(t, p, p.B)

	p.B.Unplug(t)
	p.A.Await(t, election.Master)
	p.B.Await(t, election.Fault)
	p.B.Restore(t)
	undisturbed(t, p, p.A)
}

func TestLosingTheStandbyOrTheWitnessChangesNothing(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	p.Start(t, pair.Table)
	p.B.Cut(t)
	undisturbed(t, p, p.A)
	p.B.Await(t, election.Fault)
	p.B.Restore(t)
	undisturbed(t, p, p.A)
	p.Gateway.Cut(t)
	undisturbed(t, p, p.A)

	p.A.Agent.Kill() // its host still answers, which shows the standby that it is not alone
	p.B.Await(t, election.Master)
}

func TestAfterASplitTheLaterMasterStaysAndAnnouncesItself(t *testing.T) {
	t.Parallel()
	p := pair.New(t)
	p.A.Start(t, pair.Table+"priority = 200\n")
	p.A.Await(t, election.Master)
	p.B.Start(t, pair.Table)
	p.Settle(t, p.A)

	p.A.Isolate(t)
	p.B.Isolate(t)
	p.B.Await(t, election.Master)
	misled := "neighbour replace " + pair.Floating + " dev eth0 nud reachable lladdr " + p.A.Hardware(t)
	unannounced := 0
	rig.Eventually(t, "the promotion's announcements have ended", func() bool {
		unannounced++
		if !strings.Contains(p.Outside.IP(t, "neighbour show "+pair.Floating), strings.Fields(misled)[8]) {
			p.Outside.IP(t, misled)
			unannounced = 0
		}
		return unannounced > 30
	})
	p.A.Restore(t)
	p.Settle(t, p.B)
	p.AwaitNeighbour(t, pair.Floating, p.B)
}

func TestTheLeaseSettlesSplits(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, *pair.Pair) string{
		"postgres": func(t *testing.T, p *pair.Pair) string { return p.StartDatabase(t).URL() },
		"mariadb": func(t *testing.T, p *pair.Pair) string {
			return mariadb.Start(t, mariadb.Options{Namespace: p.Outside.Namespace, Host: pair.OutsideHost}).URL()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := pair.New(t)
			p.Start(t, pair.Table+fmt.Sprintf("[ha.lease]\nurl = %q\n", start(t, p)))
			awaitHolder := func(node *pair.Node) {
				rig.Eventually(t, node.Address+" holds the lease", func() bool {
					return p.A.Status(t).Lease.Holder == node.Address && p.B.Status(t).Lease.Holder == node.Address
				})
			}
			awaitHolder(p.A)

			p.Outside.Cut(t) // the database alone
			undisturbed(t, p, p.A)
			p.Outside.Restore(t)
			awaitHolder(p.A)

			p.A.Isolate(t) // both see the witness and the database
			p.B.Isolate(t)
			undisturbed(t, p, p.A)
			p.B.Restore(t)
			p.Settle(t, p.A)

			p.B.Isolate(t) // both see the witness, and only the standby the database
			undo := p.Outside.Drop(t, "ip saddr "+p.A.Address)
			p.B.Await(t, election.Master)
			if old := p.A.Status(t); old.State == election.Master {
				t.Errorf("there are two masters; the old one says %+v", old)
			}
			undo()
			p.B.Restore(t)
			p.Settle(t, p.B)
			awaitHolder(p.B)
		})
	}
}
