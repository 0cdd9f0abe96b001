// Package schema reads other programs' tables of trunks and gateways, and never writes to them.
package schema

import (
	"bytes"
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const separator = "\x00"

// Table is the columns of a table that its schema uses. The first orders the rows.
type Table struct {
	Columns []string
	// Each row is its values, joined into one string that its trunk's text points into.
	// That keeps many rows small, and makes a row its own fingerprint.
	Rows []string
}

// Equal reports whether both hold the same.
func (t *Table) Equal(other *Table) bool {
	return slices.Equal(t.Columns, other.Columns) && slices.Equal(t.Rows, other.Rows)
}

// Row is the ith row.
func (t *Table) Row(i int) Row { return Row{t, t.Rows[i]} }

// NewRow is a row that comes from no table.
func NewRow(columns, values []string) Row {
	return Row{&Table{Columns: columns}, strings.Join(values, separator)}
}

// Row is one row of a table.
type Row struct {
	table *Table
	text  string
}

// Key is the same for rows with the same values.
func (r Row) Key() string { return r.text }

// Raw is a value as it is stored. NULL, a column that the table lacks, and all of the zero Row are empty.
func (r Row) Raw(column string) string {
	if r.table == nil {
		return ""
	}

	rest := r.text
	for _, name := range r.table.Columns {
		value, after, _ := strings.Cut(rest, separator)
		if name == column {
			return value
		}
		rest = after
	}
	return ""
}

// Get is a value without the spaces around it.
func (r Row) Get(column string) string { return strings.TrimSpace(r.Raw(column)) }

// Int is a whole number, or zero.
func (r Row) Int(column string) int {
	number, _ := strconv.Atoi(r.Get(column))
	return number
}

// Layout is the columns that a schema reads.
type Layout struct {
	Order    string // optional, as are Optional
	Required []string
	Optional []string
}

// Has reports whether the layout reads a column.
func (l Layout) Has(column string) bool {
	return slices.Contains(l.Required, column) || slices.Contains(l.Optional, column)
}

// Read runs a SELECT * of table. Rows that known holds too share its memory.
func (l Layout) Read(ctx context.Context, tx *sql.Tx, table, where string, known *Table) (Table, error) {
	query := "SELECT * FROM " + table
	if where != "" {
		query += " WHERE " + where
	}

	rows, err := tx.QueryContext(ctx, query)
	if err != nil {
		return Table{}, err
	}
	defer func() { _ = rows.Close() }()

	present, err := rows.Columns()
	if err != nil {
		return Table{}, err
	}
	columns, positions, err := l.locate(table, present)
	if err != nil {
		return Table{}, err
	}

	texts, err := scan(rows, len(present), positions, known)
	return Table{Columns: columns, Rows: texts}, err
}

// locate lists the layout's columns that the table has, and where each is among those present.
func (l Layout) locate(table string, present []string) (columns []string, positions []int, _ error) {
	for _, column := range slices.Concat([]string{l.Order}, l.Required, l.Optional) {
		at := slices.IndexFunc(present, func(name string) bool { return strings.EqualFold(name, column) })
		if at < 0 && slices.Contains(l.Required, column) {
			return nil, nil, fmt.Errorf("the table %s has no column %s", table, column)
		}
		if at >= 0 && !slices.Contains(columns, column) {
			columns = append(columns, column)
			positions = append(positions, at)
		}
	}
	return columns, positions, nil
}

// scan joins each row's values at the positions, and sorts the rows by the first of them.
func scan(rows *sql.Rows, width int, positions []int, known *Table) (texts []string, _ error) {
	interned := make(map[string]string, len(known.Rows))
	for _, row := range known.Rows {
		interned[row] = row
	}

	values, targets := make([]sql.RawBytes, width), make([]any, width)
	for i := range values {
		targets[i] = &values[i]
	}

	var text []byte
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}

		text = text[:0]
		for _, at := range positions {
			// A value ends at a NUL, as the C programs that own these tables read it.
			value, _, _ := bytes.Cut(values[at], []byte(separator))
			text = append(append(text, value...), separator...)
		}

		row, same := interned[string(text)]
		if !same {
			row = string(text)
		}
		texts = append(texts, row)
	}

	slices.SortFunc(texts, func(a, b string) int {
		return cmp.Or(cmp.Compare(leadingID(a), leadingID(b)), strings.Compare(a, b))
	})
	return texts, rows.Err()
}

func leadingID(row string) (id uint64) {
	for _, c := range []byte(row[:min(len(row), 19)]) {
		if c < '0' || c > '9' {
			break
		}
		id = 10*id + uint64(c-'0')
	}
	return id
}
