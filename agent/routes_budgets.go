package agent

import (
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/limit/budget"
)

// ClearBudgetsRequest chooses the accounts to clear.
type ClearBudgetsRequest struct {
	Budget string  `json:"budget,omitempty"` // default: all
	Key    *string `json:"key,omitempty"`    // default: all
}

func (a *Daemon) addBudgetRoutes() {
	a.api.Handle("GET /v1/budgets", api.PerTenant(api.Read), api.Query(a.listBudgets))
	a.api.Handle("POST /v1/budgets/clear", api.PerTenant(api.Admin), api.Command(a.clearBudgets))
}

func (a *Daemon) listBudgets(r *http.Request) (sipedge.Budgets, error) {
	limit, err := queryLimit(r, defaultLimit)
	if err != nil {
		return nil, err
	}

	accounts, err := a.edge.Budgets(budget.Selection{Budget: r.URL.Query().Get("budget"), Domains: api.GrantOf(r).Domains})
	return accounts[:min(limit, len(accounts))], withStatus(http.StatusNotFound, err)
}

// clearBudgets answers alike for another tenant's account and for one that does not exist.
func (a *Daemon) clearBudgets(r *http.Request, request ClearBudgetsRequest) (sipedge.Budgets, error) {
	cleared, err := a.edge.ClearBudgets(budget.Selection{Budget: request.Budget, Key: request.Key, Domains: api.GrantOf(r).Domains})
	if err == nil && request.Key != nil && len(cleared) == 0 {
		return nil, api.Errorf(http.StatusNotFound, "nothing is counted for %q; give the key as the listing of budgets shows it", *request.Key)
	}
	return cleared, withStatus(http.StatusNotFound, err)
}
