package fusionpbx

import (
	"context"
	"fmt"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"pbxmate/esl/dialplan"
)

const (
	// appUUID marks the rows that are pbxmate's, as each FusionPBX application marks its own.
	appUUID     = "6d0b3c52-8f1e-4a57-b9c4-2e7a51d0f6a3"
	description = "pbxmate dialplan, version " + dialplan.Version + ". `pbxmate fusionpbx install` overwrites changes."
)

// scope is one domain, or all of them.
type scope struct {
	domainUUID *string // nil for all
	context    string
}

var everyDomain = scope{context: "global"}

// row is one of v_dialplans, as far as it decides what calls do.
type row struct {
	UUID    string
	Name    string
	Context string
	Order   int
	Enabled bool
	XML     string
}

// rowOf derives the UUID, so that every run and every node agrees on it.
func rowOf(extension dialplan.Extension, order int, in scope) row {
	extension.UUID = uuid.NewSHA1(uuid.MustParse(appUUID), []byte(in.context+"/"+extension.Name)).String()
	return row{extension.UUID, extension.Name, in.context, order, true, extension.XML()}
}

func storedRows(ctx context.Context, tx pgx.Tx) ([]row, error) {
	// Older schemas keep their booleans as text.
	rows, _ := tx.Query(ctx, `select dialplan_uuid::text, coalesce(dialplan_name, ''), coalesce(dialplan_context, ''), coalesce(dialplan_order, 0)::int,
		coalesce(dialplan_enabled::text = 'true', false), coalesce(dialplan_xml, '') from v_dialplans where app_uuid = $1 order by 3, 4`, appUUID)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[row])
}

func (r row) remove(batch *pgx.Batch) {
	batch.Queue(`delete from v_dialplan_details where dialplan_uuid = $1`, r.UUID)
	batch.Queue(`delete from v_dialplans where dialplan_uuid = $1`, r.UUID)
}

// insert writes the XML, which calls use, and the details, which the editor shows and makes the XML from.
func (r row) insert(batch *pgx.Batch, extension dialplan.Extension, in scope) {
	batch.Queue(`insert into v_dialplans (domain_uuid, dialplan_uuid, app_uuid, dialplan_context, dialplan_name, dialplan_continue,
		dialplan_xml, dialplan_order, dialplan_enabled, dialplan_description) values ($1, $2, $3, $4, $5, $6, $7, $8, 'true', $9)`,
		in.domainUUID, r.UUID, appUUID, r.Context, r.Name, fmt.Sprint(extension.Continue), r.XML, r.Order, description)
	order := 0
	detail := func(group int, tag, kind, data, stop, inline string) {
		order += 5
		batch.Queue(`insert into v_dialplan_details (domain_uuid, dialplan_uuid, dialplan_detail_uuid, dialplan_detail_tag, dialplan_detail_type,
			dialplan_detail_data, dialplan_detail_break, dialplan_detail_inline, dialplan_detail_group, dialplan_detail_order, dialplan_detail_enabled)
			values ($1, $2, $3, $4, $5, $6, nullif($7, ''), nullif($8, ''), $9, $10, 'true')`,
			in.domainUUID, r.UUID, uuid.NewSHA1(uuid.MustParse(r.UUID), fmt.Append(nil, order)).String(), tag, kind, data, stop, inline, group, order)
	}
	for group, condition := range extension.Conditions {
		detail(group, "condition", condition.Field, condition.Expression, condition.Break, "")
		for _, action := range condition.Actions {
			inline := ""
			if action.Inline {
				inline = "true"
			}
			detail(group, "action", action.Application, action.Data, "", inline)
		}
	}
}
