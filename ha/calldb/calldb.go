// Package calldb is pbxmate's own connection to the database in which FreeSWITCH keeps its calls.
package calldb

import (
	"context"
	"database/sql"
	"strings"
	"sync"

	"pbxmate/internal/conf"
	"pbxmate/internal/database"
)

// DB is FreeSWITCH's core database.
type DB struct {
	db   *database.DB
	pair string // tells this pair's picture from that of another pair in the same database

	picture sync.Mutex // two writers of the picture could deadlock
}

// Open does not connect yet.
func Open(url conf.Secret, pair string) (*DB, error) {
	db, err := database.Open(url)
	if err != nil {
		return nil, err
	}
	return &DB{db: db, pair: pair}, nil
}

// Close frees the connections.
func (d *DB) Close() { _ = d.db.Close() }

// Reach reports whether FreeSWITCH's recovery table can be read.
func (d *DB) Reach(ctx context.Context) error {
	_, err := d.db.ExecContext(ctx, "SELECT uuid FROM recovery WHERE 1 = 0")
	return err
}

// statement is a query and its arguments, built piece by piece.
type statement struct {
	dialect   database.Dialect
	text      strings.Builder
	arguments []any // as database/sql takes them
}

func (d *DB) statement(text string, values ...string) *statement {
	return (&statement{dialect: d.db.Dialect}).add(text, values...)
}

// add appends text, in which each ? stands for the next of the values.
func (s *statement) add(text string, values ...string) *statement {
	for _, value := range values {
		before, after, _ := strings.Cut(text, "?")
		s.arguments = append(s.arguments, value)
		s.text.WriteString(before + s.dialect.Placeholder(len(s.arguments)))
		text = after
	}
	s.text.WriteString(text)
	return s
}

func (s *statement) addList(values []string) *statement {
	return s.add("(?"+strings.Repeat(", ?", len(values)-1)+")", values...)
}

type executor interface {
	ExecContext(ctx context.Context, query string, arguments ...any) (sql.Result, error)
}

func (s *statement) run(ctx context.Context, on executor) error {
	_, err := on.ExecContext(ctx, s.text.String(), s.arguments...)
	return err
}

// each calls scan for every row of the answer.
func (s *statement) each(ctx context.Context, db *database.DB, scan func(*sql.Rows) error) error {
	rows, err := db.QueryContext(ctx, s.text.String(), s.arguments...)
	if err != nil {
		return err
	}
	defer rows.Close()

	for rows.Next() {
		if err := scan(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}
