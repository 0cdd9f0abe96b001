package recovery

import (
	"context"
	"fmt"
	"regexp"
	"time"

	"pbxmate/ha/calldb"
	"pbxmate/ha/picture"
)

// Prepare gives up after the first of these, or after the second when the database was away at the last look.
const (
	prepareTimeout = 2 * time.Second
	doubtTimeout   = 100 * time.Millisecond
)

var runningProfile = regexp.MustCompile(`(?m)^\s*(\S+)\s+profile\s+\S+\s+RUNNING`)

// Prepare corrects the rows that `sofia recover` is about to take. It adds them to the plan of any earlier try,
// which is fit for Check even after an error.
func (c *Calls) Prepare(ctx context.Context, plan *Plan) error {
	db, _, err := c.database()
	if err != nil {
		return err
	}

	// A FreeSWITCH that is slow to answer would be as slow to recover, so only the database's time is limited.
	fs, core, err := c.dialCore(ctx)
	if err != nil {
		return err
	}
	defer fs.Close()
	profiles, err := fs.runningProfiles(ctx)
	if err != nil {
		return err
	}

	timeout := doubtTimeout
	if c.reached.Load() {
		timeout = prepareTimeout
	}
	reading, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	began := time.Now()

	// An earlier check may end during the reading, and its legs would then seem to have been left behind.
	here := c.legsHere(core)
	rows, err := db.ForeignRows(reading, core)
	if err != nil {
		return fmt.Errorf("read the recovery table: %w", err)
	}
	stored, _ := db.ReadPicture(reading) // the rows alone say much
	timeLeft := timeout - time.Since(began)
	here = append(here, c.legsHere(core)...)

	fresh := newPlan(time.Now(), inputs{
		core: core, profiles: profiles, rows: rows, stored: stored, here: here, plainPeer: c.options.PlainPeer(),
	})
	plan.db = db
	plan.add(fresh)
	c.withdrawContradicted(plan)

	var edited []calldb.Row
	for _, leg := range fresh.legs() {
		if leg.message != nil {
			leg.skipGreeting(ctx, fs)
		}
		leg.restAgent(ctx, fs)
		leg.endedBefore = c.tracker.HasEnded(leg.uuid)
		c.tracker.Inherit(leg.inheritance())
		edited = append(edited, leg.editedRow())
	}
	if !c.options.MayAct() {
		return nil
	}

	writing, cancel := context.WithTimeout(ctx, timeLeft)
	defer cancel()
	return db.Rewrite(writing, core, edited)
}

func (f freeswitch) runningProfiles(ctx context.Context) (profiles []string, err error) {
	status, err := f.api(ctx, "sofia status")
	for _, match := range runningProfile.FindAllStringSubmatch(status, -1) {
		profiles = append(profiles, match[1])
	}
	return profiles, err
}

// inheritance is what the new picture must have of the leg from the start, in case this master fails at once too.
func (l *leg) inheritance() picture.Leg {
	known := l.known
	known.UUID = l.uuid
	known.Dialog = l.dialog
	known.Partner = ""
	known.Place.Message = ""
	known.Holding = false
	return known
}
