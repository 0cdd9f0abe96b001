package election

import (
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func drawTime(t *rapid.T, label string, low, high time.Duration) time.Duration {
	return time.Duration(rapid.Int64Range(low.Milliseconds(), high.Milliseconds()).Draw(t, label)) * time.Millisecond
}

func drawWorld(t *rapid.T) *world {
	return newWorld(t, rapid.SampledFrom([]time.Duration{0, leaseTime}).Draw(t, "lease"))
}

func TestAnyFaultsEndWithOneMasterThatHasTheCalls(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		for range rapid.IntRange(1, 12).Draw(t, "faults") {
			i, length := rapid.IntRange(0, 1).Draw(t, "node"), drawTime(t, "length", 0, 4*time.Second)
			node := w.nodes[i]
			faults := map[string]func(){
				"loss":       func() { w.loss = rapid.Float64Range(0, 0.7).Draw(t, "loss") },
				"delay":      func() { w.delay = length / 50 },
				"stall":      func() { node.frozen = w.now.Add(length) },
				"cut":        func() { node.cut = !node.cut },
				"split":      func() { w.split = !w.split },
				"witness":    func() { w.witnessDown = !w.witnessDown },
				"database":   func() { w.leaseDown = !w.leaseDown },
				"hellos":     func() { w.helloLost[i] = true },
				"unwell":     func() { node.conditions.Unfit = "unwell" },
				"rows":       func() { node.conditions.Database = DatabaseLost },
				"switchover": func() { _, _ = node.Switchover(w.now) },
				"restart":    func() { w.restart(node, length) },
				"heal":       w.heal,
			}
			faults[rapid.SampledFrom(slices.Sorted(maps.Keys(faults))).Draw(t, "fault")]()
			w.run(drawTime(t, "pause", 0, 3*time.Second))
		}
		lost := w.helloLost
		w.heal()
		if rapid.Bool().Draw(t, "a firewall goes on dropping hellos") {
			w.helloLost = lost
		}
		w.run(10 * time.Second)
		promotions := w.promotions
		w.runChecking(2*time.Second, func() { w.master() })
		if w.promotions != promotions {
			t.Fatal("the pair did not come to rest")
		}
	})
}

func TestFaultsThatMustChangeNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		master, standby := w.master()
		w.delay = drawTime(t, "delay", 0, 20*time.Millisecond)
		for range 5 {
			length := drawTime(t, "length", 0, 5*time.Second)
			faults := map[string]func(){
				"the standby is cut off": func() { standby.cut = true },
				"the standby stalls":     func() { standby.frozen = w.now.Add(length) },
				"both stall":             func() { master.frozen, standby.frozen = w.now.Add(length), w.now.Add(length) },
				"the master is starved":  func() { master.frozen = w.now.Add(length / 7) },
				"the witness is down":    func() { w.witnessDown = true },
				"the database is down":   func() { w.leaseDown = true },
				"both are unwell":        func() { standby.conditions.Unfit, master.conditions.Unfit = "unwell", "unwell" },
				"the standby restarts":   func() { w.restart(standby, length) },
			}
			faults[rapid.SampledFrom(slices.Sorted(maps.Keys(faults))).Draw(t, "fault")]()
			w.run(length)
			master.conditions.Unfit = ""
			w.run(interval + w.delay + tick) // until the standby knows that the offer has ended
			w.heal()
			w.run(2 * time.Second)
		}
		if still, _ := w.master(); still != master || w.promotions != 1 {
			t.Fatalf("there were %d promotions", w.promotions)
		}
	})
}

func TestAMasterThatIsCutOffIsReplacedInTimeAndStaysDown(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, 0)
		old, next := w.master()
		old.cut = true
		w.run(4*interval + 2*tick)
		if !next.acts(w.now) || old.acts(w.now.Add(3*interval)) {
			t.Fatalf("after four intervals the states are %s and %s", old.state, next.state)
		}
		w.run(drawTime(t, "length", 0, 5*time.Second))
		w.heal()
		w.runChecking(3*time.Second, func() {
			if old.acts(w.now.Add(3*interval)) || next.state != Master {
				t.Fatal("the old master acted on its return")
			}
		})
		w.master()
	})
}

func TestAFrozenMasterThatWasReplacedNeverActs(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		old, next := w.master()
		old.frozen = w.now.Add(drawTime(t, "length", 0, 5*time.Second))
		w.runChecking(8*time.Second, func() {
			if next.state == Master && old.acts(w.now) {
				t.Fatal("both act as master")
			}
		})
		w.master()
	})
}

func TestWithALeaseASplitNeverHasTwoMasters(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, leaseTime)
		master, standby := w.master()
		w.split, master.leaseCut, standby.leaseCut = true, rapid.Bool().Draw(t, "master's"), rapid.Bool().Draw(t, "standby's")
		w.runChecking(6*time.Second, func() {
			if master.state == Master && standby.state == Master {
				t.Fatal("there are two masters")
			}
		})
		if (master.state == Master) == master.leaseCut || (standby.state == Master) != (master.leaseCut && !standby.leaseCut) {
			t.Fatalf("the master is now %s, and the standby %s", master.state, standby.state)
		}
	})
}

func TestLosingTheDatabaseLongAfterTheStandbyChangesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, leaseTime)
		_, standby := w.master()
		standby.cut = true
		w.run(drawTime(t, "between", 5*time.Second, 10*time.Second))
		w.leaseDown = true
		w.runChecking(5*time.Second, func() { w.master() })
	})
}

func TestAnUnwellMasterIsReplacedAtOnceEvenWithoutTheDatabase(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		old, next := w.master()
		w.leaseDown, old.conditions.Unfit, old.orders.Next = true, "unwell", w.now
		w.run(6 * tick)
		if master, _ := w.master(); master != next {
			t.Fatal("the unwell node is still master")
		}
	})
}

func TestTheLaterMasterTakesBackCallsThatARestartedOneRecoveredUnheard(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, 0)
		old, _ := w.master()
		w.split = true
		w.run(3 * time.Second)
		w.restart(old, 0)
		w.run(drawTime(t, "until the split heals", 2*interval, 5*interval))
		w.heal()
		w.run(2 * time.Second)
		w.master()
	})
}

func TestAMasterTakesBackTheCallsOfANodeThatItHasNeverHeard(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, 0)
		first, second := w.master()
		w.split = true
		w.restart(first, 0)
		w.run(3 * time.Second)
		second.cut = true
		w.run(2 * time.Second)

		w.heal()
		w.helloLost = [2]bool{true, true}
		w.run(3 * time.Second)
		w.master()
	})
}

func TestAMasterThatHandsOverReclaimsNothingFromItsSuccessor(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, 0)
		first, second := w.master()
		second.cut = true
		w.run(2 * time.Second)

		// The master reclaims two intervals after the return, at one of the steps that it takes each interval.
		second.cut = false
		w.run(drawTime(t, "back for", 2*interval, 4*interval))
		_, _ = first.Switchover(w.now)
		w.run(3 * time.Second)
		w.master()
	})
}
