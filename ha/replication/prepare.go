// Package replication gives FreeSWITCH's PostgreSQL tables the primary keys that replication needs.
package replication

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"pbxmate/internal/conf"
	"pbxmate/internal/database"
)

// tables names each with one of its columns, so that another program's "calls" or "tasks" is left alone.
var tables = map[string]string{
	"aliases": "sticky", "calls": "call_created_epoch", "channels": "sent_callee_name", "complete": "a10",
	"interfaces": "ikey", "nat": "sticky", "recovery": "runtime_uuid", "registrations": "reg_user", "tasks": "task_sql_manager",

	"sip_authentication": "nonce", "sip_dialogs": "sip_from_tag", "sip_presence": "open_closed", "sip_registrations": "presence_hosts",
	"sip_shared_appearance_dialogs": "contact_str", "sip_shared_appearance_subscriptions": "contact_str", "sip_subscriptions": "sub_to_user",

	"db_data": "data_key", "group_data": "groupname", "limit_data": "realm",
	"fifo_bridge": "fifo_name", "fifo_callers": "fifo_name", "fifo_outbound": "fifo_name",
	"voicemail_msgs": "read_epoch", "voicemail_prefs": "greeting_path",
	"agents": "no_answer_delay_time", "members": "abandoned_epoch", "tiers": "agent",
}

// The key is a new random column. No existing one will do: a recovered leg's row is written before its
// old one is deleted, and a sequence would give two servers that both take writes the same numbers.
const addKey = "ALTER TABLE %s ADD COLUMN pbxmate_id uuid PRIMARY KEY DEFAULT gen_random_uuid()"

const findTable = `SELECT c.oid::regclass::text, EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)
	FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid
	WHERE c.oid = to_regclass($1) AND c.relkind IN ('r', 'p') AND a.attname = $2`

// Report is what Prepare did, or would do.
type Report struct {
	DryRun bool    `json:"dry_run"`
	Tables []Table `json:"tables"`
}

// Table is one of FreeSWITCH's.
type Table struct {
	Name      string `json:"name"`
	Statement string `json:"statement,omitempty"` // none when it has a key already
	Error     string `json:"error,omitempty"`
}

// Prepare goes on past a table that fails, and may be run again at any time.
func Prepare(ctx context.Context, url conf.Secret, dryRun bool) (Report, error) {
	report := Report{DryRun: dryRun}
	db, err := database.Open(url)
	if err != nil {
		return report, err
	}
	defer func() { _ = db.Close() }()
	if db.Dialect != database.Postgres {
		return report, errors.New(`only PostgreSQL can be prepared; start the URL with "postgres://"`)
	}

	for _, name := range slices.Sorted(maps.Keys(tables)) {
		var table Table
		var hasKey bool
		err := db.QueryRowContext(ctx, findTable, name, tables[name]).Scan(&table.Name, &hasKey)
		if errors.Is(err, sql.ErrNoRows) {
			continue
		}
		if err != nil {
			return report, err
		}

		if !hasKey {
			table.Statement = fmt.Sprintf(addKey, table.Name)
		}
		if !hasKey && !dryRun {
			if err := alter(ctx, db, table.Statement); err != nil {
				table.Error = err.Error()
			}
		}
		report.Tables = append(report.Tables, table)
	}

	if len(report.Tables) == 0 {
		return report, errors.New("this database has none of FreeSWITCH's tables; " +
			"start FreeSWITCH on it once, so that it creates them")
	}
	return report, nil
}

// alter gives up on a busy table, since FreeSWITCH's own queries would queue behind it.
func alter(ctx context.Context, db *database.DB, statement string) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	for _, step := range []string{"SET LOCAL lock_timeout = '1s'", statement} {
		if _, err := tx.ExecContext(ctx, step); err != nil {
			return err
		}
	}
	return tx.Commit()
}

// WriteText prints SQL, which after a dry run can be given to psql.
func (r Report) WriteText(w io.Writer) {
	for _, table := range r.Tables {
		switch {
		case table.Error != "":
			fmt.Fprintf(w, "-- %s failed: %s\n", table.Name, table.Error)
		case table.Statement == "":
			fmt.Fprintf(w, "-- %s has a primary key\n", table.Name)
		default:
			fmt.Fprintf(w, "%s;\n", table.Statement)
		}
	}
	if r.DryRun {
		fmt.Fprintln(w, "-- Dry run: nothing was changed.")
	}
}

// Err is set when any table failed.
func (r Report) Err() error {
	if slices.ContainsFunc(r.Tables, func(t Table) bool { return t.Error != "" }) {
		return errors.New("some tables have no key yet; remove the cause and run this again")
	}
	return nil
}
