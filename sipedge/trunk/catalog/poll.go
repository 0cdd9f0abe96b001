package catalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"pbxmate/internal/fault"
	"pbxmate/internal/terminal"
)

// retryInterval is the longest wait after a failed read.
const retryInterval = 5 * time.Second

const problemsShown = 20

// ErrNoDatabase is Reload's error without a [database] table.
var ErrNoDatabase = errors.New("no trunks are read from a database; SIGHUP reloads the trunks in the file")

// Status is how the database was last read.
type Status struct {
	Trunks   int       `json:"trunks"`
	Sets     int       `json:"dispatcher_sets"`
	Read     time.Time `json:"read,omitzero"`   // the last success of this process
	Error    string    `json:"error,omitempty"` // of the last read; the last good set serves meanwhile
	Problems []Problem `json:"problems"`
	Warnings []Problem `json:"warnings,omitempty"` // about rows that serve
}

// Status is nil without a database.
func (c *Catalog) Status() *Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.file.Database == nil {
		return nil
	}
	status, listing := c.status, c.Listing()
	status.Trunks = len(listing.Entries) - len(c.file.Trunks)
	status.Sets = len(listing.Sets)
	status.Problems, status.Warnings = listing.Problems, listing.Warnings
	return &status
}

// Reload reads the database now. After an error the trunks stay as they were.
func (c *Catalog) Reload(ctx context.Context) error {
	select {
	case c.reading <- struct{}{}:
		defer func() { <-c.reading }()
	case <-ctx.Done():
		return ctx.Err()
	}

	var err error
	panicked := fault.Edge.Contain(c.log, func() { err = c.read(ctx) })
	if panicked != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.status.Error = panicked.Error() // which also brings the next poll forward
	}
	return cmp.Or(panicked, err)
}

func (c *Catalog) read(ctx context.Context) error {
	c.mu.Lock()
	settings, known := c.file.Database, c.tables
	c.mu.Unlock()
	if settings == nil {
		c.forget()
		return ErrNoDatabase
	}

	tables, err := settings.read(ctx, known)
	if errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err() // which says nothing about the database
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.file.Database != settings {
		return errors.New("the configuration was reloaded meanwhile; try again")
	}
	if err != nil {
		if c.status.Error == "" {
			c.log.Warn("cannot read the database; the last good trunks serve",
				"error", err, "trunks", len(known.Trunks.Rows))
		}
		c.status.Error = err.Error()
		return fmt.Errorf("cannot read the database, so the trunks stay as they were: %w", err)
	}
	c.take(tables)
	return nil
}

func (c *Catalog) take(tables *snapshot) {
	changed := c.unpublished || !tables.equal(c.tables)
	if changed {
		reusable := c.Listing()
		sameColumns := tables.Kind == c.tables.Kind && slices.Equal(tables.Trunks.Columns, c.tables.Trunks.Columns)
		if c.unpublished || !sameColumns {
			reusable = new(Listing)
		}

		c.tables = tables
		c.stored = false
		c.publish(reusable)
	}

	if changed || c.status.Error != "" || c.status.Read.IsZero() {
		listing := c.Listing()
		c.log.Info("read the database",
			"trunks", len(listing.Entries)-len(c.file.Trunks), "skipped", len(listing.Problems))
	}
	c.status = Status{Read: time.Now()}

	if !c.stored {
		err := c.tables.store(c.snapshotPath)
		c.stored = err == nil
		if err != nil {
			c.log.Error("cannot store the trunks for a start without the database", "error", err)
		}
	}
}

// Run polls until ctx ends. The first read is the caller's.
func (c *Catalog) Run(ctx context.Context) {
	for {
		select {
		case <-c.nextPoll():
		case <-c.reconfigured:
		case <-ctx.Done():
			return
		}
		_ = c.Reload(ctx) // it logs
	}
}

func (c *Catalog) nextPoll() <-chan time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.file.Database == nil {
		return nil
	}

	wait := c.file.Database.PollInterval.Std()
	if c.status.Error != "" && (wait == 0 || wait > retryInterval) {
		wait = retryInterval
	}
	if wait == 0 {
		return nil
	}
	return time.After(wait)
}

// WriteText prints the status for a person.
func (s *Status) WriteText(w io.Writer) {
	fmt.Fprintf(w, "Database: %d trunks, %d dispatcher sets, %d skipped\n", s.Trunks, s.Sets, len(s.Problems))
	if s.Error != "" {
		fmt.Fprintf(w, "  cannot be read, so the last good set serves: %s\n", terminal.Printable(s.Error))
	}
	writeProblems(w, "", s.Problems)
	writeProblems(w, "warning: ", s.Warnings)
}

func writeProblems(w io.Writer, label string, problems []Problem) {
	for _, p := range problems[:min(len(problems), problemsShown)] {
		fmt.Fprintln(w, terminal.Printable(fmt.Sprintf("  %s%s, %s: %s", label, p.Table, p.Row, p.Reason)))
	}
	if more := len(problems) - problemsShown; more > 0 {
		fmt.Fprintf(w, "  and %d more; --json lists all\n", more)
	}
}
