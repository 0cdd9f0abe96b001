// Package catalog keeps the list of trunks: those in the file, those in a
// database, and the operator's switches that enable or disable them.
package catalog

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"pbxmate/internal/wake"
	"pbxmate/sipedge/media"
	"pbxmate/sipedge/trunk"
)

// ErrNoTrunk is wrapped by the error about a name that no trunk has.
var ErrNoTrunk = errors.New("there is no trunk")

// File is what the validated configuration file says.
type File struct {
	Trunks    []*trunk.Trunk
	PBXs      []*trunk.PBX
	Relays    []media.Settings
	Listeners []netip.AddrPort
	Database  *Settings // nil when there are no tables to read
}

// Catalog is safe for concurrent use.
type Catalog struct {
	snapshotPath, switchesPath string
	log                        *slog.Logger
	listing                    atomic.Pointer[Listing]
	reconfigured               wake.Signal
	reading                    chan struct{} // holds a token during a read, so that an older one cannot replace a newer

	mu       sync.Mutex
	file     File
	changed  func([]*trunk.Trunk)
	tables   *snapshot
	stored   bool // tables is on disk
	switches switches
	states   states
	status   Status

	unpublished bool // a panic cut publish short, so the next read repeats it
}

// Open reads what the last process left in stateDir.
func Open(stateDir string, log *slog.Logger) (*Catalog, error) {
	c := &Catalog{
		snapshotPath: filepath.Join(stateDir, "trunk-tables"),
		switchesPath: filepath.Join(stateDir, "trunk-switches.json"),
		log:          log,
		states:       states{},
		reconfigured: wake.New(),
		reading:      make(chan struct{}, 1),
	}
	c.listing.Store(new(Listing))

	tables, err := loadSnapshot(c.snapshotPath)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warn("the stored trunks are not used", "error", err)
	}
	c.tables = cmp.Or(tables, new(snapshot))

	c.switches, err = loadSwitches(c.switchesPath)
	return c, err
}

// Configure calls changed with every trunk, now and after each change, one call
// at a time. The rows last read serve until the next read.
func (c *Catalog) Configure(file File, changed func([]*trunk.Trunk)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.changed != nil { // not the first time
		c.reconfigured.Send()
	}

	c.file, c.changed = file, changed
	if file.Database == nil {
		c.tables = new(snapshot)
		c.stored = false
		c.status = Status{}
	}
	c.publish(new(Listing))
}

// Listing is the trunks as they are now.
func (c *Catalog) Listing() *Listing { return c.listing.Load() }

func (c *Catalog) publish(reusable *Listing) {
	c.unpublished = true

	listing := compose(c.file, c.tables, reusable, c.states)
	lastingChanged := c.switches.apply(listing)
	if lastingChanged {
		if err := c.switches.store(c.switchesPath); err != nil {
			c.log.Error("cannot store which trunks are disabled", "error", err)
		}
	}

	former := c.listing.Swap(listing)
	c.logNewProblems(former, listing)
	c.logNewWarnings(former, listing)
	c.changed(listing.Trunks())

	c.unpublished = false
}

func (c *Catalog) logNewProblems(former, listing *Listing) {
	known := map[Problem]bool{}
	for _, problem := range former.Problems {
		known[problem] = true
	}

	for _, problem := range listing.Problems {
		if !known[problem] {
			c.log.Warn("skipped", "table", problem.Table, "row", problem.Row, "reason", problem.Reason)
		}
	}
}

// logNewWarnings logs only the first few, since one column may draw a warning on every row.
func (c *Catalog) logNewWarnings(former, listing *Listing) {
	known := map[Problem]bool{}
	for _, warning := range former.Warnings {
		known[warning] = true
	}

	fresh := slices.DeleteFunc(slices.Clone(listing.Warnings), func(warning Problem) bool { return known[warning] })
	for _, warning := range fresh[:min(len(fresh), problemsShown)] {
		c.log.Warn("not honoured", "table", warning.Table, "row", warning.Row, "reason", warning.Reason)
	}
	if more := len(fresh) - problemsShown; more > 0 {
		c.log.Warn("more values are not honoured; `pbxmate trunk reload --json` lists all", "count", more)
	}
}

// Switch disables or enables a trunk until its source says the same. It is kept across restarts.
func (c *Catalog) Switch(name string, disabled bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, err := c.Find(name); err != nil {
		return err
	}

	next := c.switches
	next.Lasting = maps.Clone(next.Lasting)
	next.Lasting[name] = disabled
	if err := next.store(c.switchesPath); err != nil {
		return fmt.Errorf("nothing was changed, since it cannot be stored: %w", err)
	}

	c.switches = next
	delete(c.switches.temporary, name)
	c.switched(name, disabled)
	return nil
}

// SwitchForNow is Switch until a restart or Unswitch.
func (c *Catalog) SwitchForNow(name string, disabled bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, err := c.Find(name); err != nil {
		return err
	}
	c.switches.temporary[name] = disabled
	c.switched(name, disabled)
	return nil
}

// Unswitch undoes SwitchForNow for the trunks that match.
func (c *Catalog) Unswitch(matches func(name string) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if slices.ContainsFunc(slices.Collect(maps.Keys(c.switches.temporary)), matches) {
		maps.DeleteFunc(c.switches.temporary, func(name string, _ bool) bool { return matches(name) })
		c.publish(c.Listing())
	}
}

// Find is a trunk by its name.
func (c *Catalog) Find(name string) (*Entry, error) {
	if e := c.Listing().Find(name); e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("%w named %q", ErrNoTrunk, name)
}

func (c *Catalog) switched(name string, disabled bool) {
	c.log.Info("trunk switched", "trunk", name, "disabled", disabled)
	c.publish(c.Listing())
}

// forget removes the stored passwords of a database that is no longer used.
func (c *Catalog) forget() {
	if err := os.Remove(c.snapshotPath); err != nil && !errors.Is(err, fs.ErrNotExist) {
		c.log.Warn("cannot remove the stored trunks", "error", err)
	}
}
