package agent

import "pbxmate/agent/api"

func (a *Daemon) addRuleRoutes() {
	a.api.Handle("GET /v1/rules", api.Needs(api.Read), api.Value(a.edge.Rules))
}
