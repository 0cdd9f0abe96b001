package fusionpbx

import (
	"context"
	"encoding/xml"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"pbxmate/esl"
	"pbxmate/esl/dialplan"
)

const (
	// Subroutines are reached by name, so they can share an order.
	subroutineOrder = 1
	// stockOrder is that of FusionPBX's first dialplan. The hooks come before it.
	stockOrder = 10
	// numberOrder is just ahead of FusionPBX's valet_park, so a call to a slot has met all that one to *5901 meets:
	// caller-details, call-direction and user_record among them.
	numberOrder = 469
)

// orders gives each extension its dialplan_order. A number moves ahead of any other dialplan that would take it.
func orders(extensions []dialplan.Extension, others []otherRow) []int {
	var all []int
	lastHook := subroutineOrder
	for _, extension := range extensions {
		switch extension.Stage {
		case dialplan.Subroutine:
			all = append(all, subroutineOrder)
		case dialplan.Number:
			all = append(all, max(lastHook+1, orderAhead(extension.Numbers, others)))
		default:
			lastHook++
			all = append(all, lastHook)
		}
	}
	return all
}

func orderAhead(numbers []string, others []otherRow) int {
	order := numberOrder
	for _, other := range others {
		if other.takes(numbers) {
			order = min(order, other.Order-1)
		}
	}
	return order
}

// otherRow is an enabled dialplan that is not pbxmate's.
type otherRow struct {
	Order int
	XML   string
}

// otherRows reads those that the calls of a scope may meet before numberOrder.
func otherRows(ctx context.Context, tx pgx.Tx, in scope) ([]otherRow, error) {
	rows, _ := tx.Query(ctx, `select dialplan_order::int, coalesce(dialplan_xml, '') from v_dialplans
		where dialplan_enabled::text = 'true' and app_uuid is distinct from $1 and dialplan_order <= $2
		and (dialplan_context in ($3, '${domain_name}', 'global')
			or $3 = 'global' and dialplan_context in (select domain_name from v_domains))`,
		appUUID, numberOrder, in.context)
	others, err := pgx.CollectRows(rows, pgx.RowToStructByPos[otherRow])
	if err != nil {
		return nil, fmt.Errorf("read v_dialplans: %w", err)
	}
	return others, nil
}

// takes reports whether the hunt for any of the numbers ends in this row.
func (r otherRow) takes(numbers []string) bool {
	var parsed struct {
		Extensions []struct {
			Continue   string               `xml:"continue,attr"`
			Conditions []dialplan.Condition `xml:"condition"`
		} `xml:"extension"`
	}
	decoder := xml.NewDecoder(strings.NewReader("<context>" + r.XML + "</context>"))
	decoder.Strict = false
	_ = decoder.Decode(&parsed) // doctor names a row that cannot be read

	for _, e := range parsed.Extensions {
		if !esl.IsTrue(e.Continue) && len(dialplan.Taken(e.Conditions, numbers)) > 0 {
			return true
		}
	}
	return false
}
