package election

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestAMasterWithoutTheDatabaseYieldsOnlyToANodeThatHasIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		old, other := w.master()
		other.conditions.Database = Database(rapid.IntRange(0, 2).Draw(t, "the standby's"))
		w.run(databaseLead + interval)
		old.conditions.Database = DatabaseLost
		w.run(time.Second)

		master, standby := w.master()
		moves := other.conditions.Database == DatabaseAnswers
		if (master == other) != moves || (standby.state == Fault) != moves {
			t.Fatalf("the old master is %s (%s)", old.state, old.reason)
		}
	})
}

func TestADatabaseThatReturnsForBothMovesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		master, standby := w.master()
		master.conditions.Database, standby.conditions.Database = DatabaseLost, DatabaseLost
		w.run(databaseLead)
		if _, err := master.Switchover(w.now); err == nil {
			t.Fatal("a switchover to a node without the database was accepted")
		}

		standby.conditions.Database = DatabaseAnswers
		w.run(drawTime(t, "lag", 0, 5*time.Second))
		w.heal()
		w.run(2 * time.Second)
		if w.promotions != 1 {
			t.Fatalf("there were %d promotions", w.promotions)
		}
	})
}

func TestAStandbyWithoutTheDatabaseTakesOverOnlyFromAMasterThatIsGone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		master, standby := w.master()
		master.conditions.Database, standby.conditions.Database = DatabaseAnswers, DatabaseLost
		w.run(time.Second)
		master.conditions.Unfit = "maintenance"
		w.run(time.Second)
		if w.promotions != 1 || standby.state != Fault {
			t.Fatalf("the standby is %s", standby.state)
		}

		master.cut = true
		w.run(2 * leaseTime)
		if !standby.acts(w.now) {
			t.Fatalf("the standby is %s (%s)", standby.state, standby.reason)
		}
	})
}
