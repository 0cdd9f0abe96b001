package agent

import (
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
)

func (a *Daemon) addDrainRoutes() {
	a.api.Handle("GET /v1/drain", api.Needs(api.Read), api.Value(a.edge.Drain))
	a.api.Handle("POST /v1/drain", api.Needs(api.Admin), a.setDraining(true))
	a.api.Handle("POST /v1/drain/undo", api.Needs(api.Admin), a.setDraining(false))
}

func (a *Daemon) setDraining(draining bool) http.Handler {
	return api.Command(func(*http.Request, struct{}) (sipedge.Drain, error) {
		return a.edge.SetDraining(draining), nil
	})
}
