package recovery

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"pbxmate/ha/calldb"
	"pbxmate/ha/picture"
	"pbxmate/ha/rawudp"
	"pbxmate/internal/fault"
)

const (
	reconnectPause = 100 * time.Millisecond
	askTimeout     = 5 * time.Second
	markerInterval = 200 * time.Millisecond // the picture of a healthy master is no older
	writePause     = 20 * time.Millisecond  // gathers a burst of events into one write
	wholeInterval  = 30 * time.Second       // repairs a table that someone else has changed
)

// Run keeps the picture until ctx ends. It stores it only while this node is the master.
func (c *Calls) Run(ctx context.Context) {
	var listeners sync.WaitGroup
	defer listeners.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	for _, local := range c.options.Floating {
		listeners.Go(func() {
			fault.HA.KeepRunning(ctx, c.options.Log, func(ctx context.Context) { c.overhearRequests(ctx, local) })
		})
	}

	listeners.Go(func() { fault.HA.KeepRunning(ctx, c.options.Log, c.keepQueues) })

	for ctx.Err() == nil {
		_ = c.follow(ctx) // the health check reports a FreeSWITCH that is away
		pause(ctx, reconnectPause)
	}
}

func (c *Calls) overhearRequests(ctx context.Context, local netip.Addr) {
	err := rawudp.Overhear(ctx, local, rawudp.StartsWith("INVITE", "ACK "), func(heard rawudp.Datagram) bool {
		c.tracker.Overhear(heard.From, heard.Payload)
		return true
	})
	if ctx.Err() == nil {
		c.options.Log.Warn("callers who are ringing at a failover will not be told", "error", err)
	}
}

func pause(ctx context.Context, length time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
}

// follow lasts as long as its connections to FreeSWITCH.
func (c *Calls) follow(ctx context.Context) error {
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	fs, core, err := c.dialCore(ctx)
	if err != nil {
		return err
	}
	defer fs.Close()

	c.tracker.Reset(core)
	c.setProblem(c.openDatabase(ctx, fs, core))

	ready := make(chan struct{})
	alongside := func(work func(context.Context) error) {
		workers.Go(func() {
			defer cancel()
			_ = fault.HA.Contain(c.options.Log, func() { _ = work(ctx) })
		})
	}
	alongside(func(ctx context.Context) error {
		return c.options.Listen(ctx, picture.Subscription, func() { close(ready) }, c.tracker.Take)
	})

	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-ready:
	}

	if c.forwarder != nil {
		alongside(c.survey)
		alongside(carrier{Calls: c, core: core}.run)
	}
	return (&publisher{Calls: c, fs: fs, core: core}).run(ctx)
}

// openDatabase keeps the connections that it has, unless FreeSWITCH now uses another database.
func (c *Calls) openDatabase(ctx context.Context, fs freeswitch, core string) (err error) {
	url := c.options.DatabaseURL
	if url == "" {
		url, err = calldb.Find(ctx, fs.api)
	}
	if err != nil {
		return err
	}

	c.mutex.Lock()
	defer c.mutex.Unlock()

	c.core = core
	if c.db != nil && url == c.url {
		return nil
	}
	if c.db != nil {
		c.background(c.db.Close)
	}
	c.url = url
	c.db, err = calldb.Open(url, c.options.Floating[0].String())
	return err
}

func (c *Calls) setProblem(problem error) {
	c.mutex.Lock()
	isNew := problem != nil && c.problem == nil
	c.problem = problem
	c.mutex.Unlock()

	if isNew {
		c.options.Log.Warn("cannot use FreeSWITCH's database, so calls would come back without their state", "error", problem)
	}
}

// publisher stores the picture of one FreeSWITCH process.
type publisher struct {
	*Calls
	fs   freeswitch
	core string

	caughtUp  bool      // the legs that were up before the subscription are in the picture
	lastWhole time.Time // zero when the next write must have every leg
	asOf      time.Time // of the last write
}

func (p *publisher) run(ctx context.Context) error {
	defer p.storeLastEvents(ctx)

	markers := time.Tick(markerInterval)
	due := true
	for ctx.Err() == nil {
		if due {
			// It has no time limit, since to connect anew after a stall would miss events.
			if _, err := p.fs.API(ctx, picture.Marker); err != nil {
				return err
			}
			p.watchMessages(ctx)
		}

		// A database that is away is asked again only with the next marker.
		if db, _, err := p.database(); err == nil && (due || p.Problem() == "") {
			problem := p.store(ctx, db, due)
			if ctx.Err() == nil {
				p.setProblem(problem)
			}
		}

		pause(ctx, writePause)
		select {
		case <-ctx.Done():
		case <-markers:
			due = true
		case <-p.tracker.Changed:
			due = false
		}
	}
	return ctx.Err()
}

// storeLastEvents is for a FreeSWITCH that has died just after a hold or a mute. The node may have resigned already.
func (p *publisher) storeLastEvents(ctx context.Context) {
	db, _, err := p.database()
	change := p.tracker.Flush(false)
	if err != nil || p.lastWhole.IsZero() || len(change.Legs)+len(change.Ended) == 0 {
		return
	}

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), markerInterval)
	defer cancel()
	_ = db.WritePicture(ctx, change) // the picture soon counts as stale
}

// watchMessages has voicemail written as it is spoken. FreeSWITCH would keep four seconds in memory, and lose them.
func (p *publisher) watchMessages(ctx context.Context) {
	for _, leg := range p.tracker.Legs() {
		if leg.Place.Application.IsVoicemail() && leg.Place.Message == "" && isWord(leg.UUID) {
			_, _ = p.fs.api(ctx, "uuid_setvar "+leg.UUID+" enable_file_write_buffering false") // it may have hung up
		}
	}
}

func (p *publisher) store(ctx context.Context, db *calldb.DB, probe bool) error {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()

	if probe {
		err := db.Reach(ctx)
		if !errors.Is(err, context.Canceled) { // which only says that FreeSWITCH has gone
			p.reached.Store(err == nil)
		}
		if err != nil {
			return err
		}
	}
	if !p.caughtUp {
		if err := p.catchUp(ctx, db); err != nil {
			return err
		}
	}

	change := p.tracker.Flush(time.Since(p.lastWhole) > wholeInterval)
	if !p.options.MayAct() || change.AsOf.IsZero() {
		p.lastWhole = time.Time{}
		return nil
	}
	return p.write(ctx, db, change)
}

func (p *publisher) write(ctx context.Context, db *calldb.DB, change picture.Change) error {
	if !change.Whole && change.AsOf.Equal(p.asOf) && len(change.Legs)+len(change.Ended) == 0 {
		return nil
	}

	// The death of FreeSWITCH must not take back what it has just said.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), askTimeout)
	defer cancel()
	if err := db.WritePicture(ctx, change); err != nil {
		p.lastWhole = time.Time{}
		p.caughtUp = false // the table may be gone
		return fmt.Errorf("write pbxmate_legs: %w", err)
	}

	p.asOf = change.AsOf
	if change.Whole {
		p.lastWhole = time.Now()
	}
	return nil
}

// catchUp adds the legs that began before the subscription, with what an earlier run had stored of them.
func (p *publisher) catchUp(ctx context.Context, db *calldb.DB) error {
	if err := db.CreatePictureTable(ctx); err != nil {
		return fmt.Errorf("create pbxmate_legs: %w", err)
	}
	stored, err := db.ReadPicture(ctx)
	if err != nil {
		return err
	}
	uuids, err := db.TrackedLegs(ctx, p.core)
	if err != nil {
		return err
	}

	for _, leg := range stored {
		if leg.Core == p.core {
			p.tracker.Inherit(leg.Leg)
			uuids = append(uuids, leg.UUID)
		}
	}

	slices.Sort(uuids)
	for _, uuid := range slices.Compact(uuids) {
		dump, err := p.fs.dump(ctx, uuid)
		if err != nil {
			return err
		}
		p.tracker.Take(dump)
	}
	p.caughtUp = true
	return nil
}
