package agent

import "pbxmate/agent/api"

func (a *Agent) addRuleRoutes() {
	a.api.Handle("GET /v1/rules", api.Value(a.edge.Rules))
}
