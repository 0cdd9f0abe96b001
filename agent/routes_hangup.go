package agent

import (
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
)

func (a *Daemon) addHangupRoutes() {
	a.api.Handle("POST /v1/calls/hangup", api.PerTenant(api.Calls), api.Command(a.hangUp))
}

// hangUp answers alike for another tenant's call and for one that does not exist.
func (a *Daemon) hangUp(r *http.Request, request sipedge.Hangup) (sipedge.HangupResult, error) {
	grant := api.GrantOf(r)
	result, err := a.edge.HangUp(request, grant.Domains, grant.Name)

	switch {
	case err != nil || len(result.Ended)+len(result.Spared) > 0:
		return result, withStatus(http.StatusBadRequest, err)
	case request.CallID != "":
		return result, api.Errorf(http.StatusNotFound, "no such call is in progress: %q", request.CallID)
	case request.Trunk != "" && !grant.Domains.Limited() && !a.edge.HasTrunk(request.Trunk):
		return result, noSuchTrunk(request.Trunk)
	default:
		return result, nil
	}
}
