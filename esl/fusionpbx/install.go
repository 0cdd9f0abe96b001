package fusionpbx

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/jackc/pgx/v5"

	"pbxmate/esl/dialplan"
)

// Change says where to install or uninstall.
type Change struct {
	Domain string // empty for all
	DryRun bool
}

// Store makes pbxmate's dialplans exactly these, in one transaction, and prints each step. With none it uninstalls.
func (s Site) Store(ctx context.Context, extensions []dialplan.Extension, change Change, out io.Writer) error {
	conn, err := pgx.Connect(ctx, s.database.Reveal())
	if err != nil {
		return fmt.Errorf("connect to FusionPBX's database: %w", err)
	}
	defer func() { _ = conn.Close(ctx) }()

	var steps []string
	err = pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		batch := new(pgx.Batch)
		steps, err = plan(ctx, tx, batch, extensions, change.Domain)
		if err != nil || change.DryRun {
			return err
		}
		return tx.SendBatch(ctx, batch).Close()
	})
	if err != nil {
		return err
	}

	for _, step := range steps {
		fmt.Fprintln(out, step)
	}
	if len(steps) == 0 {
		fmt.Fprintln(out, "The database needs no change.")
	}
	if change.DryRun {
		fmt.Fprintln(out, "This was a dry run: nothing was changed.")
		return nil
	}

	// Even when the database had it already, since each node has a cache of its own.
	removed, err := s.flush()
	if err != nil {
		return fmt.Errorf("the database is up to date, but the cache was not flushed (%w); use Status > SIP Status > Flush Cache", err)
	}
	fmt.Fprintf(out, "Flushed %d cached dialplans on this node.\n", removed)
	return nil
}

// plan queues the changes in batch, and describes each.
func plan(
	ctx context.Context, tx pgx.Tx, batch *pgx.Batch, extensions []dialplan.Extension, domain string,
) (steps []string, err error) {
	if _, err := tx.Exec(ctx, `select pg_advisory_xact_lock(hashtext($1))`, appUUID); err != nil {
		return nil, err
	}
	stored, err := storedRows(ctx, tx)
	if err != nil {
		return nil, fmt.Errorf("read v_dialplans (is this FusionPBX's database?): %w", err)
	}

	in := everyDomain
	if domain != "" {
		in, err = domainScope(ctx, tx, domain)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(stored, func(r row) bool { return r.Context == everyDomain.context }) {
			return nil, errors.New("it is installed for all domains; use --all, or uninstall with --all first")
		}
		stored = slices.DeleteFunc(stored, func(r row) bool { return r.Context != in.context })
	}

	others, err := otherRows(ctx, tx, in)
	if err != nil {
		return nil, err
	}
	var wanted []row
	for i, order := range orders(extensions, others) {
		wanted = append(wanted, rowOf(extensions[i], order, in))
	}

	for _, old := range stored {
		if !slices.Contains(wanted, old) {
			old.remove(batch)
			steps = append(steps, fmt.Sprintf("remove %s from %s", old.Name, old.Context))
		}
	}
	for i, next := range wanted {
		if !slices.Contains(stored, next) {
			next.remove(batch) // the editor may have moved it to another context
			next.insert(batch, extensions[i], in)
			steps = append(steps, fmt.Sprintf("add %s to %s", next.Name, next.Context))
		}
	}
	return steps, nil
}

func domainScope(ctx context.Context, tx pgx.Tx, domain string) (in scope, err error) {
	const query = `select domain_uuid::text, domain_name from v_domains where lower(domain_name) = lower($1)`
	err = tx.QueryRow(ctx, query, domain).Scan(&in.domainUUID, &in.context)
	if errors.Is(err, pgx.ErrNoRows) {
		err = fmt.Errorf("FusionPBX has no domain %q; see Advanced > Domains", domain)
	}
	return in, err
}
