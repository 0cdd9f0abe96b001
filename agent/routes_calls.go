package agent

import (
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/internal/phonenumber"
	"pbxmate/sipedge"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/trace"
	"pbxmate/sipedge/ua/testcall"
)

func (a *Daemon) addCallRoutes() {
	a.api.Handle("GET /v1/calls", api.PerTenant(api.Read), api.Query(a.listCalls))
	a.api.Handle("POST /v1/test-calls", api.PerTenant(api.Calls), api.Command(a.placeTestCall))
}

func (a *Daemon) listCalls(r *http.Request) (sipedge.Calls, error) {
	limit, err := queryLimit(r, defaultLimit)
	if err != nil {
		return sipedge.Calls{}, err
	}

	domains := api.GrantOf(r).Domains
	calls, _ := a.edge.FindCalls(limit, func(call *proxy.CallRecord) bool { return domains.Cover(call.Tenant) })
	return calls, nil
}

func (a *Daemon) placeTestCall(r *http.Request, request testcall.Request) (testcall.Result, error) {
	if err := a.checkOwnTrunk(r, request.Trunk); err != nil {
		return testcall.Result{}, err
	}

	request.Number, request.From = phonenumber.Dialled(request.Number), phonenumber.Dialled(request.From)
	result, err := a.edge.TestCall(r.Context(), request)
	if !api.GrantOf(r).Has(api.Trace) {
		result.Ladder = trace.Ladder{}
	}
	return result, withStatus(http.StatusBadRequest, err)
}
