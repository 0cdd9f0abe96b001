// Package lease keeps, in a shared database, the right to be master during a split.
package lease

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"pbxmate/ha/election"
	"pbxmate/internal/database"
)

// formatVersion is in each row. A row of another version is left alone.
const formatVersion = 1

const createTable = `CREATE TABLE IF NOT EXISTS pbxmate_lease (
	name VARCHAR(128) PRIMARY KEY, version INTEGER NOT NULL, holder VARCHAR(128) NOT NULL, expires_ms BIGINT NOT NULL)`

// Lease is one row, for one goroutine.
type Lease struct {
	db       *database.DB
	name     string
	duration time.Duration
}

// New names the lease after its virtual router.
func New(db *database.DB, name string, duration time.Duration) *Lease {
	return &Lease{db: db, name: name, duration: duration}
}

// Close frees the connections.
func (l *Lease) Close() { _ = l.db.Close() }

// Ask returns who holds the lease. With claim, it first takes it for self if it is free or self's already.
func (l *Lease) Ask(ctx context.Context, self string, claim bool) (answer election.LeaseAnswer, holder string, err error) {
	if claim {
		// Its error shows again below, unless the database takes no writes.
		err = l.claim(ctx, self)
	}

	var version, left int64
	query := fmt.Sprintf("SELECT version, holder, expires_ms - %s FROM pbxmate_lease WHERE name = %s",
		l.db.Dialect.NowMillis(), l.db.Dialect.Placeholder(1))
	readErr := l.db.QueryRowContext(ctx, query, l.name).Scan(&version, &holder, &left)

	switch {
	case readErr != nil:
		return 0, "", l.create(ctx, readErr)
	case err != nil:
		return 0, "", err
	case version != formatVersion:
		return 0, "", fmt.Errorf("the row in pbxmate_lease has version %d; upgrade this node", version)
	case left < 0:
		return election.LeaseSeen, "", nil
	case !claim:
		return election.LeaseSeen, holder, nil
	case holder == self:
		return election.LeaseOurs, holder, nil
	default:
		return election.LeaseTaken, holder, nil
	}
}

func (l *Lease) claim(ctx context.Context, self string) error {
	arg := l.db.Dialect.Placeholder
	update := fmt.Sprintf("UPDATE pbxmate_lease SET holder = %s, expires_ms = %s + %d "+
		"WHERE name = %s AND version = %d AND (holder = %s OR expires_ms < %s)",
		arg(1), l.db.Dialect.NowMillis(), l.duration.Milliseconds(), arg(2), formatVersion, arg(3), l.db.Dialect.NowMillis())

	_, err := l.db.ExecContext(ctx, update, self, l.name, self)
	return err
}

// ErrCreated asks for the question to be put again.
var ErrCreated = errors.New("the lease has just been created")

// create makes what may be missing. A user who may not create tables can be given this one.
func (l *Lease) create(ctx context.Context, cause error) error {
	if ctx.Err() != nil {
		return cause
	}
	if !errors.Is(cause, sql.ErrNoRows) {
		if _, err := l.db.ExecContext(ctx, createTable); err != nil {
			return err
		}
	}

	insert := fmt.Sprintf("INSERT INTO pbxmate_lease VALUES (%s, %d, '', 0)", l.db.Dialect.Placeholder(1), formatVersion)
	_, err := l.db.ExecContext(ctx, insert, l.name)
	if err != nil {
		return errors.Join(cause, err)
	}
	return ErrCreated
}
