package catalog

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/gob"
	"errors"
	"fmt"
	"slices"

	"pbxmate/internal/conf"
	"pbxmate/internal/database"
	"pbxmate/sipedge/trunk/catalog/schema"
)

const snapshotHeader = "pbxmate tables 1\n"

// maxStateSize holds about a million rows.
const maxStateSize = 256 * conf.MiB

// snapshot is the tables as they were at one moment.
// It is stored, passwords and all, to serve while the database is down.
type snapshot struct {
	Kind       schema.Kind
	Table      string
	NameColumn string
	Trunks     schema.Table
	Dispatcher schema.Table
	RTPEngine  schema.Table
}

func (s *snapshot) equal(other *snapshot) bool {
	return s.Kind == other.Kind && s.Table == other.Table && s.NameColumn == other.NameColumn &&
		s.Trunks.Equal(&other.Trunks) && s.Dispatcher.Equal(&other.Dispatcher) && s.RTPEngine.Equal(&other.RTPEngine)
}

// read takes a snapshot over a connection of its own, so that none is left to go stale between polls.
func (source Source) read(ctx context.Context, known *snapshot) (*snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, source.Timeout.Std())
	defer cancel()

	db, err := database.Open(source.URL)
	if err != nil {
		return nil, err
	}
	defer func() { _ = db.Close() }()

	tx, err := db.BeginTx(ctx, &sql.TxOptions{ReadOnly: true, Isolation: sql.LevelRepeatableRead})
	if err != nil {
		return nil, err
	}
	defer func() { _ = tx.Rollback() }()

	s := &snapshot{Kind: source.Trunks, Table: source.Table, NameColumn: source.NameColumn}
	if source.Trunks != "" {
		layout := schema.Of(source.Trunks).Layout
		layout.Required = append(slices.Clip(layout.Required), source.NameColumn)
		s.Trunks, err = layout.Read(ctx, tx, source.Table, source.Where, &known.Trunks)
		if err != nil {
			return nil, err
		}
	}
	if source.Dispatcher != "" {
		s.Dispatcher, err = schema.Dispatcher.Read(ctx, tx, source.Dispatcher, "", &known.Dispatcher)
		if err != nil {
			return nil, err
		}
	}
	if source.RTPEngine != "" {
		s.RTPEngine, err = schema.RTPEngine.Read(ctx, tx, source.RTPEngine, "", &known.RTPEngine)
		if err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *snapshot) store(path string) error {
	data := bytes.NewBufferString(snapshotHeader)
	if err := gob.NewEncoder(data).Encode(s); err != nil {
		return err
	}
	return conf.WriteState(path, data.Bytes())
}

func loadSnapshot(path string) (*snapshot, error) {
	data, err := conf.ReadFile(path, maxStateSize)
	if err != nil {
		return nil, err
	}

	s := new(snapshot)
	data, known := bytes.CutPrefix(data, []byte(snapshotHeader))
	err = gob.NewDecoder(bytes.NewReader(data)).Decode(s)
	if err != nil || !known {
		return nil, fmt.Errorf("%s is damaged, or of another version", path)
	}
	if len(s.Trunks.Rows) > 0 && schema.Of(s.Kind).NameColumn == "" {
		return nil, errors.New(path + " is of an unknown kind of table")
	}
	return s, nil
}

// Read lists the trunks once, and stores nothing. After an error it has only the file's.
func Read(ctx context.Context, file File) (*Listing, error) {
	if file.Database == nil {
		return compose(file, new(snapshot), new(Listing), nil), nil
	}

	tables, err := file.Database.read(ctx, new(snapshot))
	if err != nil {
		return compose(file, new(snapshot), new(Listing), nil), fmt.Errorf("cannot read the database: %w", err)
	}
	return compose(file, tables, new(Listing), nil), nil
}
