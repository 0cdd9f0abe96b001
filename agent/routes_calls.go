package agent

import (
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/ua/testcall"
)

func (a *Daemon) addCallRoutes() {
	a.api.Handle("GET /v1/calls", api.Needs(api.Read), api.Query(a.listCalls))
	a.api.Handle("POST /v1/test-calls", api.Needs(api.Calls), api.Command(a.placeTestCall))
}

func (a *Daemon) listCalls(r *http.Request) (sipedge.Calls, error) {
	limit, err := queryLimit(r)
	if err != nil {
		return sipedge.Calls{}, err
	}
	return a.edge.Calls(limit), nil
}

func (a *Daemon) placeTestCall(r *http.Request, request testcall.Request) (testcall.Result, error) {
	result, err := a.edge.TestCall(r.Context(), request)
	return result, withStatus(http.StatusBadRequest, err)
}
