package agent

import (
	"net/http"
	"slices"
	"strings"

	"pbxmate/agent/api"
	"pbxmate/agent/history"
)

func (a *Daemon) addRecordRoutes() {
	a.api.Handle("GET /v1/call-records", api.Needs(api.Read), api.Query(a.listCallRecords))
}

func (a *Daemon) listCallRecords(r *http.Request) (history.Records, error) {
	limit, err := queryLimit(r)
	if err != nil {
		return nil, err
	}

	query := r.URL.Query()
	trunk := query.Get("trunk")
	number := query.Get("number")
	outcome := history.Outcome(query.Get("outcome"))
	if outcome != "" && !slices.Contains(history.Outcomes[:], outcome) {
		return nil, api.Errorf(http.StatusBadRequest, "%q is no outcome; use one of %q", outcome, history.Outcomes)
	}

	matches := func(record *history.Record) bool {
		hasTrunk := trunk == "" || record.Trunk == trunk
		hasOutcome := outcome == "" || record.Outcome == outcome
		hasNumber := strings.Contains(record.From, number) || strings.Contains(record.To, number)
		return hasTrunk && hasOutcome && hasNumber
	}
	return a.observability.history.Recent(limit, matches), nil
}
