package agent

import (
	"cmp"
	"encoding/csv"
	"iter"
	"math"
	"net/http"
	"slices"
	"time"

	"pbxmate/agent/api"
	"pbxmate/agent/history"
	"pbxmate/internal/phonenumber"
)

func (a *Daemon) addRecordRoutes() {
	a.api.Handle("GET /v1/call-records", api.PerTenant(api.Read), api.Rows(a.listCallRecords))
	a.api.Handle("GET /v1/call-records.csv", api.PerTenant(api.Read), http.HandlerFunc(a.exportCallRecords))
}

func (a *Daemon) listCallRecords(r *http.Request) iter.Seq2[*history.Record, error] {
	return a.searchRecords(r, defaultLimit)
}

// exportCallRecords writes CSV (RFC 4180). It has no limit unless one is asked for.
func (a *Daemon) exportCallRecords(w http.ResponseWriter, r *http.Request) {
	out := csv.NewWriter(w)
	out.UseCRLF = true
	begin := func() {
		w.Header().Set("Content-Type", "text/csv; charset=utf-8")
		w.Header().Set("Content-Disposition", `attachment; filename="call-records.csv"`)
		_ = out.Write(history.CSVHeader) // a failure shows with the next row
	}
	write := func(record *history.Record) error { return out.Write(record.CSVRow()) }

	if complete := api.Stream(w, a.searchRecords(r, math.MaxInt), begin, write); complete {
		out.Flush()
	}
}

// searchRecords yields the records that a request asks for. A trunk that was removed is still found in them.
func (a *Daemon) searchRecords(r *http.Request, usualLimit int) iter.Seq2[*history.Record, error] {
	return func(yield func(*history.Record, error) bool) {
		filter, filterErr := recordFilter(r)
		limit, limitErr := queryLimit(r, usualLimit)
		if err := cmp.Or(filterErr, limitErr); err != nil {
			yield(nil, err)
			return
		}

		found := 0
		for record, err := range a.observability.history.Search(r.Context(), filter) {
			found++
			more := yield(record, err)
			if !more || found == limit {
				return
			}
		}

		if found == 0 && filter.Trunk != "" && !a.edge.HasTrunkOf(filter.Domains, filter.Trunk) {
			yield(nil, api.Errorf(http.StatusNotFound,
				"there is no trunk named %q, and no record matches; `pbxmate trunk list` lists the names", filter.Trunk))
		}
	}
}

func recordFilter(r *http.Request) (history.Filter, error) {
	query, now := r.URL.Query(), time.Now()
	filter := history.Filter{
		Number:  query.Get("number"),
		Dialled: phonenumber.Dialled(query.Get("number")),
		Trunk:   query.Get("trunk"),
		Outcome: history.Outcome(query.Get("outcome")),
		Domains: api.GrantOf(r).Domains,
	}

	var sinceErr, untilErr error
	filter.Since, sinceErr = history.ParseMoment(query.Get("since"), now)
	filter.Until, untilErr = history.ParseMoment(query.Get("until"), now)

	switch {
	case sinceErr != nil:
		return filter, api.Errorf(http.StatusBadRequest, "since: %v", sinceErr)
	case untilErr != nil:
		return filter, api.Errorf(http.StatusBadRequest, "until: %v", untilErr)
	case !filter.Until.IsZero() && !filter.Since.Before(filter.Until):
		return filter, api.Errorf(http.StatusBadRequest, "since is not before until; a date alone means the start of that day")
	case filter.Outcome != "" && !slices.Contains(history.Outcomes[:], filter.Outcome):
		return filter, api.Errorf(http.StatusBadRequest, "%q is no outcome; use one of %q", filter.Outcome, history.Outcomes)
	}
	return filter, nil
}
