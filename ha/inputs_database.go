package ha

import (
	"context"
	"time"

	"pbxmate/ha/election"
	"pbxmate/ha/health"
)

const (
	databaseCheck = "freeswitch database"
	// A node says that the database answers for databaseFresh after it did, and that it is lost only
	// after databaseStale. See election.Database for the gap between the two.
	databaseFresh = 1500 * time.Millisecond
	databaseStale = 3 * time.Second
)

// makeDatabaseCheck makes the one check whose failure alone does not make the node unfit,
// since calls that stay where they are outlive the database.
func (n *Node) makeDatabaseCheck() {
	if n.pbx == nil || !*n.settings.Recover {
		return
	}

	probe := func(ctx context.Context) error {
		asked := time.Now()
		err := n.pbx.ReadsDatabase(ctx)
		if err == nil {
			n.locked(func() { n.databaseSeen = asked })
		}
		return err
	}
	timing := health.Timing{Interval: 500 * time.Millisecond, Timeout: 1500 * time.Millisecond, Rise: 1, Fall: 2}

	// A FreeSWITCH that is only starved is late for its own check too, so that check's answers decide.
	starved := func() bool { return !n.pbx.AnsweredWithin(timing.Timeout/2) && health.ProcessorsBusy() }
	n.databaseCheck = health.New(databaseCheck, timing, health.Subject{Probe: probe, Starved: starved})
}

// databaseState is called under the lock.
func (n *Node) databaseState(now time.Time) election.Database {
	switch age := now.Sub(n.databaseSeen); {
	case n.databaseCheck == nil:
		return election.DatabaseUnknown
	case age < databaseFresh:
		return election.DatabaseAnswers
	case age > databaseStale && n.databaseCheck.Status().Error != "":
		return election.DatabaseLost
	default:
		return election.DatabaseUnknown
	}
}
