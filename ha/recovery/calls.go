// Package recovery is what comes before and after `sofia recover`.
//
// On the master, Run keeps the picture of the calls in the database (publish.go). On a new master, Prepare corrects
// FreeSWITCH's rows with it (prepare.go), and Check sees each call come back whole or ends it (check.go).
// Meanwhile the kernel carries the audio (carry.go) of the calls that the master had found fit for that (survey.go).
// Whatever fails here leaves FreeSWITCH's own recovery as it would have been.
package recovery

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"pbxmate/ha/calldb"
	"pbxmate/ha/forward"
	"pbxmate/ha/pbx"
	"pbxmate/ha/picture"
	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/internal/wake"
)

// Options are what Calls needs from the node.
type Options struct {
	Dial        pbx.Dial
	Listen      picture.Listen
	DatabaseURL conf.Secret // empty to use FreeSWITCH's own
	Profiles    []string
	Floating    []netip.Addr
	MayAct      func() bool // this node is sure to be the master
	PlainPeer   func() bool // the other node would run `sofia recover` without preparing
	Log         *slog.Logger

	BridgeAudio    bool
	BridgeRecorded bool
	Promotion      func() Promotion
}

// Calls looks after the calls of this node's FreeSWITCH.
type Calls struct {
	RoleChanged wake.Signal

	forwarder *forward.Forwarder // nil without BridgeAudio

	options Options
	tracker *picture.Tracker
	tasks   sync.WaitGroup
	reached atomic.Bool // the database answered when it was last asked
	turn    sync.Mutex  // see InTurn

	mutex   sync.Mutex
	core    string // FreeSWITCH's, while its events are followed
	url     conf.Secret
	db      *calldb.DB
	checked map[string]*Plan // by leg, while a Check runs
	problem error            // why the picture cannot be kept

	bridge    BridgeStatus
	withdrawn map[string]bool // the legs that the kernel must not carry
}

var errNotConnected = errors.New("FreeSWITCH has not yet said where its database is")

// New starts nothing.
func New(options Options) *Calls {
	c := &Calls{options: options, checked: map[string]*Plan{}, withdrawn: map[string]bool{}, RoleChanged: wake.New()}
	if options.BridgeAudio {
		c.forwarder = forward.New(options.Floating)
	}
	c.tracker = picture.NewTracker(c.moves)
	return c
}

// Close follows the end of Run and of every Check.
func (c *Calls) Close() {
	c.tasks.Wait()
	if c.forwarder != nil {
		c.forwarder.Close()
	}
	if db, _, err := c.database(); err == nil {
		db.Close()
	}
}

// Problem says why calls would come back only as FreeSWITCH itself recovers them. It is empty when all is well.
func (c *Calls) Problem() string {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if c.problem == nil {
		return ""
	}
	return c.problem.Error()
}

// HasLegs goes by FreeSWITCH's events, and so knows even when FreeSWITCH has stopped answering.
func (c *Calls) HasLegs() bool { return len(c.tracker.Legs()) > 0 }

// RingingLegs counts the legs that have not been answered.
func (c *Calls) RingingLegs() int {
	return len(slices.DeleteFunc(c.tracker.Legs(), func(leg picture.Leg) bool { return leg.Answered }))
}

// UntrackedLegs are the answered legs that have no row yet, and that a failover would therefore lose.
func (c *Calls) UntrackedLegs(ctx context.Context) (uuids []string, err error) {
	db, core, err := c.database()
	if err != nil {
		return nil, err
	}
	tracked, err := db.TrackedLegs(ctx, core)
	if err != nil {
		return nil, err
	}

	for _, leg := range c.tracker.Legs() {
		if leg.Answered && !slices.Contains(tracked, leg.UUID) {
			uuids = append(uuids, leg.UUID)
		}
	}
	return uuids, nil
}

// moves holds for a leg that a failover takes along.
func (c *Calls) moves(profile string, dialog picture.Dialog) bool {
	return slices.Contains(c.options.Profiles, profile) || slices.Contains(c.options.Floating, dialog.Source.Addr())
}

func (c *Calls) database() (db *calldb.DB, core string, err error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if c.db == nil {
		return nil, "", errNotConnected
	}
	return c.db, c.core, nil
}

// TakeOn keeps any later recovery away from the plan's legs, until its Check ends.
func (c *Calls) TakeOn(plan *Plan) {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	for _, l := range plan.legs() {
		c.checked[l.uuid] = plan
	}
	for _, l := range plan.rowless {
		c.checked[l.UUID] = plan
	}
}

func (c *Calls) letGo(plan *Plan) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	maps.DeleteFunc(c.checked, func(_ string, by *Plan) bool { return by == plan })
}

// InTurn runs one change of the rows and its `sofia recover` at a time. That command reads
// a profile's rows and then deletes them all, so it would delete unread a row released in between.
func (c *Calls) InTurn(recovery func()) {
	c.turn.Lock()
	defer c.turn.Unlock()
	recovery()
}

// legsHere are those that this FreeSWITCH process has, or that are being seen to on its behalf.
func (c *Calls) legsHere(core string) (uuids []string) {
	for _, leg := range c.tracker.Legs() {
		uuids = append(uuids, leg.UUID)
	}

	c.mutex.Lock()
	defer c.mutex.Unlock()
	for uuid, plan := range c.checked {
		if plan.core == core {
			uuids = append(uuids, uuid)
		}
	}
	return uuids
}

// background runs work that nothing waits for but Close.
func (c *Calls) background(work func()) {
	c.tasks.Go(func() { _ = fault.HA.Contain(c.options.Log, work) })
}
