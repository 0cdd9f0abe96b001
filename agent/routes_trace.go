package agent

import (
	"encoding/json"
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge/trace"
)

const maxTraces = 8

func (a *Daemon) addTraceRoutes() {
	a.api.Handle("GET /v1/trace", api.Needs(api.Trace), http.HandlerFunc(a.streamTrace))
	a.api.Handle("GET /v1/ladder", api.Needs(api.Trace), api.Query(a.showLadder))
}

func (a *Daemon) showLadder(r *http.Request) (trace.Ladder, error) {
	callID := r.URL.Query().Get("call_id")
	if callID == "" {
		return nil, api.Errorf(http.StatusBadRequest, "give the call_id")
	}

	ladder := a.edge.Recorder().Call(callID)
	if len(ladder) == 0 {
		return nil, api.Errorf(http.StatusNotFound,
			"no message with this Call-ID is in memory; trace.memory_mb sets how many are kept")
	}
	return ladder, nil
}

// streamTrace writes one JSON event a line until the client leaves.
func (a *Daemon) streamTrace(w http.ResponseWriter, r *http.Request) {
	select {
	case a.observability.traces <- struct{}{}:
		defer func() { <-a.observability.traces }()
	default:
		api.WriteError(w, api.Errorf(http.StatusTooManyRequests, "%d traces are running already; stop one", maxTraces))
		return
	}

	query := r.URL.Query()
	follower, err := a.edge.Follow(query.Get("trunk"), query.Get("number"))
	if err != nil {
		api.WriteError(w, withStatus(http.StatusNotFound, err))
		return
	}

	w.Header().Set("Content-Type", "application/x-ndjson")
	encoder := json.NewEncoder(w)
	for {
		// A write that failed below shows here.
		if err := http.NewResponseController(w).Flush(); err != nil {
			return
		}

		packets, lost, err := follower.Next(r.Context())
		if err != nil {
			return
		}

		if lost > 0 {
			_ = encoder.Encode(trace.Event{Lost: lost})
		}
		for _, packet := range packets {
			_ = encoder.Encode(trace.Event{Message: new(packet.Message())})
		}
	}
}
