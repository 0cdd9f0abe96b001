package calldb

import (
	"context"
	"database/sql"
	"slices"
)

// `sofia recover` takes the rows of the first technology, and leaves those of the second alone.
const (
	technologySofia    = "sofia"
	technologyDeferred = "pbxmate-deferred"
)

// batch keeps a statement well under MySQL's smallest max_allowed_packet.
const batch = 50

// Row is one leg in FreeSWITCH's recovery table.
type Row struct {
	UUID     string
	Profile  string
	Metadata string // the channel, as an XML call record
	Deferred bool   // `sofia recover` is not to take it yet
}

// ForeignRows are the SIP legs of every FreeSWITCH process but the one with this core UUID.
func (d *DB) ForeignRows(ctx context.Context, core string) (all []Row, err error) {
	query := d.statement(`SELECT uuid, profile_name, metadata, technology FROM recovery
		WHERE runtime_uuid <> ? AND technology IN (?, ?)`, core, technologySofia, technologyDeferred)

	err = query.each(ctx, d.db, func(rows *sql.Rows) error {
		var uuid, profile, metadata, technology sql.NullString
		err := rows.Scan(&uuid, &profile, &metadata, &technology)
		all = append(all, Row{uuid.String, profile.String, metadata.String, technology.String == technologyDeferred})
		return err
	})
	return all, err
}

// TrackedLegs are the UUIDs for which this FreeSWITCH process has written a row.
func (d *DB) TrackedLegs(ctx context.Context, core string) ([]string, error) {
	return d.uuids(ctx, d.statement("SELECT uuid FROM recovery WHERE runtime_uuid = ?", core))
}

func (d *DB) uuids(ctx context.Context, query *statement) (uuids []string, err error) {
	err = query.each(ctx, d.db, func(rows *sql.Rows) error {
		var uuid string
		err := rows.Scan(&uuid)
		uuids = append(uuids, uuid)
		return err
	})
	return uuids, err
}

// Rewrite replaces foreign rows. It opens no transaction, so a connection that hangs leaves no lock in FreeSWITCH's way.
func (d *DB) Rewrite(ctx context.Context, core string, rows []Row) error {
	for some := range slices.Chunk(rows, batch) {
		var uuids []string
		update := d.statement("UPDATE recovery SET metadata = CASE uuid")
		for _, row := range some {
			update.add(" WHEN ? THEN ?", row.UUID, row.Metadata)
			uuids = append(uuids, row.UUID)
		}

		update.add(" END, technology = CASE uuid")
		for _, row := range some {
			update.add(" WHEN ? THEN ?", row.UUID, row.technology())
		}

		update.add(" END WHERE runtime_uuid <> ? AND uuid IN ", core).addList(uuids)
		if err := update.run(ctx, d.db); err != nil {
			return err
		}
	}
	return nil
}

func (r Row) technology() string {
	if r.Deferred {
		return technologyDeferred
	}
	return technologySofia
}

// DropDeferred deletes the row of a leg that is no longer waited for.
func (d *DB) DropDeferred(ctx context.Context, uuid string) error {
	return d.statement("DELETE FROM recovery WHERE uuid = ? AND technology = ?", uuid, technologyDeferred).run(ctx, d.db)
}

// RenameVariable renames a channel variable in the rows of this FreeSWITCH process. It locks one row at a time,
// since a deadlock with FreeSWITCH's own transaction could cost that its rows.
func (d *DB) RenameVariable(ctx context.Context, core, from, to string) error {
	uuids, err := d.uuids(ctx, d.statement("SELECT uuid FROM recovery WHERE runtime_uuid = ? AND metadata LIKE ?", core, "%<"+from+">%"))
	if err != nil {
		return err
	}

	for _, uuid := range uuids {
		update := d.statement("UPDATE recovery SET metadata = REPLACE(REPLACE(metadata, ?, ?), ?, ?) WHERE runtime_uuid = ? AND uuid = ?",
			"<"+from+">", "<"+to+">", "</"+from+">", "</"+to+">", core, uuid)
		if err := update.run(ctx, d.db); err != nil {
			return err
		}
	}
	return nil
}
