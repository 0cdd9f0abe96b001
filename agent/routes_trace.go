package agent

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"pbxmate/agent/api"
	"pbxmate/agent/history"
	"pbxmate/sipedge/trace"
)

const maxTraces = 8

func (a *Agent) serveTrace() {
	a.api.Handle("GET /v1/call-records", api.Query(a.callRecords))
	a.api.Handle("GET /v1/trace", http.HandlerFunc(a.streamTrace))
	a.api.Handle("GET /v1/ladder", api.Query(func(r *http.Request) (trace.Ladder, error) {
		callID := r.URL.Query().Get("call_id")
		if callID == "" {
			return nil, api.Errorf(http.StatusBadRequest, "give the call_id")
		}
		ladder := a.edge.Recorder().Call(callID)
		if len(ladder) == 0 {
			return nil, api.Errorf(http.StatusNotFound, "no message with this Call-ID is in memory; trace.memory_mb sets how many are kept")
		}
		return ladder, nil
	}))
}

func (a *Agent) callRecords(r *http.Request) (history.Records, error) {
	limit, err := queryLimit(r)
	if err != nil {
		return nil, err
	}
	query := r.URL.Query()
	trunk, number, outcome := query.Get("trunk"), query.Get("number"), history.Outcome(query.Get("outcome"))
	if outcome != "" && !slices.Contains(history.Outcomes[:], outcome) {
		return nil, api.Errorf(http.StatusBadRequest, "%q is no outcome; use one of %q", outcome, history.Outcomes)
	}
	return a.observability.history.Recent(limit, func(c *history.Record) bool {
		return (trunk == "" || c.Trunk == trunk) && (outcome == "" || c.Outcome == outcome) &&
			(strings.Contains(c.From, number) || strings.Contains(c.To, number))
	}), nil
}

// streamTrace writes one JSON event a line until the client leaves.
func (a *Agent) streamTrace(w http.ResponseWriter, r *http.Request) {
	select {
	case a.observability.traces <- struct{}{}:
		defer func() { <-a.observability.traces }()
	default:
		api.WriteError(w, api.Errorf(http.StatusTooManyRequests, "%d traces are running already; stop one", maxTraces))
		return
	}
	follower, err := a.edge.Follow(r.URL.Query().Get("trunk"), r.URL.Query().Get("number"))
	if err != nil {
		api.WriteError(w, api.Errorf(http.StatusNotFound, "%v", err))
		return
	}
	w.Header().Set("Content-Type", "application/x-ndjson")
	// A failed write shows again at the next Flush.
	for encoder := json.NewEncoder(w); http.NewResponseController(w).Flush() == nil; {
		packets, lost, err := follower.Next(r.Context())
		if err != nil {
			return
		}
		if lost > 0 {
			_ = encoder.Encode(trace.Event{Lost: lost})
		}
		for _, p := range packets {
			_ = encoder.Encode(trace.Event{Message: new(p.Message())})
		}
	}
}
