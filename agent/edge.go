package agent

import (
	"net/http"
	"strconv"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/ua/testcall"
)

func (a *Agent) wireEdge() (err error) {
	if a.config.Edge == nil {
		return nil
	}
	if a.edge, err = sipedge.New(&a.config.EdgeConfig, a.config.StateDir, a.log); err != nil {
		return err
	}
	a.edge.SetActive(a.config.HA == nil)
	a.tasks = append(a.tasks, task{name: "edge", start: a.edge.Open, run: a.edge.Run, reload: func(next *Config) []string {
		if next.Edge == nil {
			return nil
		}
		return a.edge.Reload(&next.EdgeConfig)
	}})

	a.serveRules()
	a.serveTrunks()
	a.serveRoute()
	a.serveDrain()
	a.api.Handle("GET /v1/calls", api.Query(func(r *http.Request) (sipedge.Calls, error) {
		limit, err := queryLimit(r)
		return a.edge.Calls(limit), err
	}))
	a.api.Handle("POST /v1/test-calls", api.Command(func(r *http.Request, call testcall.Request) (testcall.Result, error) {
		result, err := a.edge.TestCall(r.Context(), call)
		if err != nil {
			err = api.Errorf(http.StatusBadRequest, "%v", err)
		}
		return result, err
	}))
	return nil
}

// queryLimit reads ?limit=, the most rows that a listing returns.
func queryLimit(r *http.Request) (int, error) {
	if !r.URL.Query().Has("limit") {
		return 1000, nil
	}
	limit, err := strconv.Atoi(r.URL.Query().Get("limit"))
	if err != nil || limit < 1 {
		return 0, api.Errorf(http.StatusBadRequest, "limit must be a whole number above 0")
	}
	return limit, nil
}

func (a *Agent) serveDrain() {
	a.api.Handle("GET /v1/drain", api.Query(func(*http.Request) (sipedge.Drain, error) { return a.edge.Drain(), nil }))
	a.api.Handle("POST /v1/drain", api.Command(func(*http.Request, struct{}) (sipedge.Drain, error) { return a.edge.SetDraining(true), nil }))
	a.api.Handle("POST /v1/drain/undo", api.Command(func(*http.Request, struct{}) (sipedge.Drain, error) { return a.edge.SetDraining(false), nil }))
}

func (a *Agent) serveRoute() {
	a.api.Handle("GET /v1/route", api.Query(func(r *http.Request) (routing.Explanation, error) {
		query := r.URL.Query()
		direction := routing.Direction(query.Get("direction"))
		if direction != "" && direction != routing.Outbound && direction != routing.Inbound {
			return routing.Explanation{}, api.Errorf(http.StatusBadRequest, "direction must be outbound or inbound")
		}
		explanation, err := a.edge.Explain(r.Context(), routing.Question{
			Number: query.Get("number"), Caller: query.Get("from"), PBX: query.Get("pbx"), Trunk: query.Get("trunk"),
			Inbound: direction == routing.Inbound,
		})
		if err != nil {
			err = api.Errorf(http.StatusBadRequest, "%v", err)
		}
		return explanation, err
	}))
}
