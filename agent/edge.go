package agent

import (
	"io"
	"net/http"
	"strconv"

	"pbxmate/agent/api"
	"pbxmate/conf"
	"pbxmate/sipedge"
	"pbxmate/sipedge/testcall"
)

// EdgeConfig is the edge's tables in the configuration file.
type EdgeConfig = sipedge.Settings

// EdgeStatus is the edge's field in the status.
type EdgeStatus struct {
	Edge *sipedge.Status `json:"edge,omitempty"`
}

type edgePart = sipedge.Edge

func (c *Config) validateEdge(check conf.Checker) { c.EdgeConfig.Validate(check) }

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
	a.wireRoute()
	a.wireDrain()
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

func (a *Agent) edgeStatus() EdgeStatus {
	if a.edge == nil {
		return EdgeStatus{}
	}
	return EdgeStatus{a.edge.Status()}
}

func (s EdgeStatus) writeEdge(w io.Writer) {
	if s.Edge != nil {
		s.Edge.WriteText(w)
	}
}
