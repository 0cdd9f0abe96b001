package calldb

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"pbxmate/ha/picture"
	"pbxmate/internal/database"
)

// The table pbxmate_legs holds the picture: a row for each leg, and for each FreeSWITCH
// process one row without a leg, whose time says until when its picture is complete.
const (
	pictureVersion = 1
	pictureTable   = `TABLE IF NOT EXISTS pbxmate_legs (uuid VARCHAR(191) PRIMARY KEY, pair VARCHAR(64) NOT NULL,
		core VARCHAR(64) NOT NULL, version INTEGER NOT NULL, as_of_ms BIGINT NOT NULL, leg TEXT NOT NULL)`
)

// CreatePictureTable does nothing when the table is there.
func (d *DB) CreatePictureTable(ctx context.Context) error {
	_, missing := d.db.ExecContext(ctx, "SELECT uuid FROM pbxmate_legs WHERE 1 = 0")
	if missing == nil {
		return nil
	}

	create := "CREATE "
	if d.db.Dialect == database.Postgres {
		// A published table that a subscriber lacks would stop replication. An unlogged one is not published.
		var publishesAll bool
		err := d.db.QueryRowContext(ctx, "SELECT EXISTS (SELECT FROM pg_publication WHERE puballtables)").Scan(&publishesAll)
		if err != nil {
			return err
		}
		if publishesAll {
			create += "UNLOGGED "
		}
	}
	return d.statement(create+pictureTable).run(ctx, d.db)
}

// WritePicture stores a change whole, or not at all.
func (d *DB) WritePicture(ctx context.Context, change picture.Change) error {
	d.picture.Lock()
	defer d.picture.Unlock()

	tx, err := d.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()

	for _, step := range d.pictureStatements(change) {
		if err := step.run(ctx, tx); err != nil {
			return err
		}
	}
	return tx.Commit()
}

func (d *DB) pictureStatements(change picture.Change) (steps []*statement) {
	if change.Whole {
		steps = append(steps, d.statement("DELETE FROM pbxmate_legs WHERE core = ?", change.Core))
	}

	replaced := append([]string{change.Core}, change.Ended...)
	for _, leg := range change.Legs {
		replaced = append(replaced, leg.UUID)
	}
	for some := range slices.Chunk(replaced, batch) {
		steps = append(steps, d.statement("DELETE FROM pbxmate_legs WHERE uuid IN ").addList(some))
	}

	const insert = "INSERT INTO pbxmate_legs (uuid, pair, core, version, as_of_ms, leg) VALUES "
	values := fmt.Sprintf("(?, ?, ?, %d, %s - %d, ?)", pictureVersion, d.db.Dialect.NowMillis(), time.Since(change.AsOf).Milliseconds())
	steps = append(steps, d.statement(insert+values, change.Core, d.pair, change.Core, ""))

	for some := range slices.Chunk(change.Legs, batch) {
		step, comma := d.statement(insert), ""
		for _, leg := range some {
			text, _ := json.Marshal(leg) // it has only plain fields
			step.add(comma+values, leg.UUID, d.pair, change.Core, string(text))
			comma = ", "
		}
		steps = append(steps, step)
	}
	return steps
}

// ReadPicture returns the legs of every FreeSWITCH process of the pair, by UUID. It leaves out those of a later format.
func (d *DB) ReadPicture(ctx context.Context) (map[string]picture.Stored, error) {
	query := d.statement(fmt.Sprintf(`SELECT l.core, %s - c.as_of_ms, l.leg FROM pbxmate_legs l JOIN pbxmate_legs c ON c.uuid = l.core
		WHERE l.pair = ? AND l.version = %d AND l.leg <> ''`, d.db.Dialect.NowMillis(), pictureVersion), d.pair)

	legs := map[string]picture.Stored{}
	err := query.each(ctx, d.db, func(rows *sql.Rows) error {
		var stored picture.Stored
		var age int64
		var text []byte
		if err := rows.Scan(&stored.Core, &age, &text); err != nil {
			return err
		}

		stored.Age = time.Duration(age) * time.Millisecond
		damaged := json.Unmarshal(text, &stored.Leg)
		if damaged == nil {
			legs[stored.UUID] = stored
		}
		return nil
	})
	return legs, err
}

// DropForeignPictures deletes what the pair's earlier FreeSWITCH processes left.
func (d *DB) DropForeignPictures(ctx context.Context, core string) error {
	d.picture.Lock()
	defer d.picture.Unlock()

	return d.statement("DELETE FROM pbxmate_legs WHERE pair = ? AND core <> ?", d.pair, core).run(ctx, d.db)
}
