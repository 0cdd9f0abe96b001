package fusionpbx

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// Dialplan is one enabled row of v_dialplans, whoever made it.
type Dialplan struct{ Name, Context, XML string }

// Serves reports whether the calls of a domain's users meet the dialplan.
func (d Dialplan) Serves(domain string) bool {
	return d.Context == domain || d.Context == "${domain_name}" || d.Context == everyDomain.context
}

// Dialplans reads the enabled domains, and the dialplans of one FreeSWITCH host in the order that calls meet them.
func (s Site) Dialplans(ctx context.Context, hostname string) (domains []string, dialplans []Dialplan, err error) {
	conn, err := pgx.Connect(ctx, s.database.Reveal())
	if err != nil {
		return nil, nil, fmt.Errorf("connect to FusionPBX's database: %w", err)
	}
	defer func() { _ = conn.Close(ctx) }()
	rows, _ := conn.Query(ctx, `select domain_name from v_domains where domain_name is not null and coalesce(domain_enabled::text, 'true') = 'true' order by 1`)
	domains, err = pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return nil, nil, fmt.Errorf("read v_domains: %w", err)
	}
	rows, _ = conn.Query(ctx, `select coalesce(dialplan_name, ''), coalesce(dialplan_context, ''), coalesce(dialplan_xml, '') from v_dialplans
		where dialplan_enabled::text = 'true' and (hostname is null or hostname = $1) order by dialplan_order`, hostname)
	dialplans, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Dialplan])
	if err != nil {
		return nil, nil, fmt.Errorf("read v_dialplans: %w", err)
	}
	return domains, dialplans, nil
}
