package agent

import "pbxmate/agent/api"

func (a *Daemon) addRuleRoutes() {
	a.api.Handle("GET /v1/rules", api.Value(a.edge.Rules))
}
