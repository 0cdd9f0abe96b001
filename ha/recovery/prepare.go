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

	timeout := doubtTimeout
	if c.reached.Load() {
		timeout = prepareTimeout
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	fs, err := c.dial(ctx)
	if err != nil {
		return err
	}
	defer fs.Close()

	core, profiles, err := fs.identify(ctx)
	if err != nil {
		return err
	}
	rows, err := db.ForeignRows(ctx, core)
	if err != nil {
		return fmt.Errorf("read the recovery table: %w", err)
	}
	stored, _ := db.ReadPicture(ctx) // the rows alone say much

	fresh := newPlan(time.Now(), inputs{core: core, profiles: profiles, rows: rows, stored: stored, here: c.legsHere(core)})
	plan.db = db
	plan.add(fresh)

	var edited []calldb.Row
	for _, leg := range fresh.legs() {
		if leg.message != nil {
			leg.skipGreeting(ctx, fs)
		}
		leg.restAgent(ctx, fs)
		c.tracker.Inherit(leg.inheritance())
		edited = append(edited, leg.editedRow())
	}
	if !c.options.MayAct() {
		return nil
	}
	return db.Rewrite(ctx, core, edited)
}

// identify asks anew, since rows must never be taken for foreign by the core UUID of an earlier process.
func (f freeswitch) identify(ctx context.Context) (core string, profiles []string, err error) {
	core, err = f.api(ctx, "global_getvar core_uuid")
	if err != nil {
		return "", nil, err
	}

	status, err := f.api(ctx, "sofia status")
	for _, match := range runningProfile.FindAllStringSubmatch(status, -1) {
		profiles = append(profiles, match[1])
	}
	return core, profiles, err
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
