package agent

import (
	"fmt"
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/ha"
)

// MaintenanceRequest is the body of POST /v1/ha/maintenance.
type MaintenanceRequest struct {
	On *bool `json:"on"`
}

func (a *Daemon) addFailoverRoutes() {
	a.api.Handle("GET /v1/ha", api.Needs(api.Read), api.Value(a.ha.Status))
	a.api.Handle("POST /v1/ha/switchover", api.Needs(api.Admin), api.Command(a.switchOver))
	a.api.Handle("POST /v1/ha/maintenance", api.Needs(api.Admin), api.Command(a.setMaintenance))
}

func (a *Daemon) switchOver(r *http.Request, _ struct{}) (ha.Status, error) {
	status, err := a.ha.Switchover(r.Context())
	if err != nil {
		return status, withStatus(http.StatusConflict, fmt.Errorf("switchover refused: %w", err))
	}
	return status, nil
}

func (a *Daemon) setMaintenance(r *http.Request, request MaintenanceRequest) (ha.Status, error) {
	if request.On == nil {
		return ha.Status{}, api.Errorf(http.StatusBadRequest, `send {"on": true} or {"on": false}`)
	}
	return a.ha.SetMaintenance(r.Context(), *request.On)
}
