package lookup

import (
	"cmp"
	"context"
	"database/sql"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/internal/database"
	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/rules/variable"
)

const maxRows = 1000

type sqlSource struct {
	query          *template.SQL
	rowIsAttribute bool // each row is a name and a value; otherwise each column of the first row is one
}

func (s sqlSource) arguments(scope *variable.Scope) ([]string, error) {
	return s.query.Arguments(scope), nil
}

func (s sqlSource) fetch(ctx context.Context, db *database.DB, arguments []string) (variable.Attributes, error) {
	text := s.query.Pieces[0]
	bound := make([]any, len(arguments))
	for i, argument := range arguments {
		text += db.Dialect.Placeholder(i+1) + s.query.Pieces[i+1]
		bound[i] = argument
	}

	rows, err := db.QueryContext(ctx, text, bound...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()

	return s.read(rows)
}

func (s sqlSource) read(rows *sql.Rows) (attributes variable.Attributes, _ error) {
	names, err := rows.Columns()
	if err != nil {
		return nil, err
	}
	values := make([]sql.NullString, len(names))
	targets := make([]any, len(names))
	for i := range values {
		targets[i] = &values[i]
	}

	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}

		if !s.rowIsAttribute {
			for i, name := range names {
				attributes = append(attributes, variable.Attribute{Name: name, Value: values[i].String})
			}
			break
		}

		attributes = append(attributes, variable.Attribute{Name: values[0].String, Value: values[1].String})
		if len(attributes) == maxRows {
			break
		}
	}
	return attributes, rows.Err()
}

func (p *Preferences) query(c conf.Checker) string {
	table := cmp.Or(p.Table, "usr_preferences")
	if !database.IsTableName(table) {
		c.Key("table").Errorf("%q is not a table name; use letters, digits and _", table)
	}
	if p.Username == "" && p.UUID == "" {
		c.Errorf(`it does not say whose rows to load; write { username = "$fU" }`)
	}

	var tests []string
	for _, column := range [][2]string{{"uuid", p.UUID}, {"username", p.Username}, {"domain", p.Domain}} {
		if column[1] != "" {
			tests = append(tests, column[0]+" = '"+strings.ReplaceAll(column[1], "'", "''")+"'")
		}
	}
	return "SELECT attribute, value FROM " + table + " WHERE " + strings.Join(tests, " AND ") + " ORDER BY id"
}
