package agent

import (
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
)

func (a *Agent) wireDrain() {
	a.api.Handle("GET /v1/drain", api.Query(func(*http.Request) (sipedge.Drain, error) { return a.edge.Drain(), nil }))
	a.api.Handle("POST /v1/drain", api.Command(func(*http.Request, struct{}) (sipedge.Drain, error) { return a.edge.SetDraining(true), nil }))
	a.api.Handle("POST /v1/drain/undo", api.Command(func(*http.Request, struct{}) (sipedge.Drain, error) { return a.edge.SetDraining(false), nil }))
}
