package agent

import (
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge/routing"
)

func (a *Daemon) addRoutingRoutes() {
	a.api.Handle("GET /v1/route", api.Needs(api.Read), api.Query(a.explainRoute))
}

func (a *Daemon) explainRoute(r *http.Request) (routing.Explanation, error) {
	query := r.URL.Query()
	direction := routing.Direction(query.Get("direction"))
	if direction != "" && direction != routing.Outbound && direction != routing.Inbound {
		return routing.Explanation{}, api.Errorf(http.StatusBadRequest, "direction must be outbound or inbound")
	}

	explanation, err := a.edge.Explain(r.Context(), routing.Question{
		Number:  query.Get("number"),
		Caller:  query.Get("from"),
		PBX:     query.Get("pbx"),
		Trunk:   query.Get("trunk"),
		Inbound: direction == routing.Inbound,
	})
	return explanation, withStatus(http.StatusBadRequest, err)
}
