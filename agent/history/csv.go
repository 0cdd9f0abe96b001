package history

import (
	"strconv"
	"strings"
	"time"
	"unicode"

	"pbxmate/internal/terminal"
)

// CSVHeader names the cells of CSVRow.
var CSVHeader = []string{
	"started", "answered", "ended", "direction", "from", "from_name", "to", "trunk", "pbx", "tenant",
	"outcome", "status", "cause", "detail", "talk_seconds", "call_id",
}

// CSVRow is the record for a spreadsheet.
func (r *Record) CSVRow() []string {
	row := []string{
		csvTime(r.Started), csvTime(r.Answered), csvTime(r.Ended), string(r.Direction), r.From, r.FromName, r.To,
		r.Trunk, r.PBX, r.Tenant, string(r.Outcome), strconv.Itoa(r.Status), string(r.Cause), r.Detail,
		strconv.FormatFloat(r.TalkSeconds, 'f', -1, 64), r.CallID,
	}
	for i, cell := range row {
		row[i] = inert(cell)
	}
	return row
}

func csvTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// formulaSigns start a formula in some spreadsheet, in their full-width forms too.
const formulaSigns = "=+-@＝＋－＠"

// inert puts an apostrophe before a formula's sign wherever a cell could start. That is
// also after a semicolon, at which spreadsheets split lines in many countries, whatever the quotes say.
func inert(text string) string {
	var out strings.Builder
	atStart := true
	for _, r := range terminal.Printable(text) {
		if atStart && strings.ContainsRune(formulaSigns, r) {
			out.WriteByte('\'')
		}
		out.WriteRune(r)

		isPadding := unicode.IsSpace(r) || r == '"'
		atStart = r == ';' || r == ',' || (atStart && isPadding)
	}
	return out.String()
}
