package agent

import (
	"errors"
	"net/http"
	"strconv"

	"pbxmate/agent/api"
	"pbxmate/internal/fault"
)

const defaultLimit = 1000

// addRoutes serves the subjects of the parts that run. The routes of the others answer 404.
func (a *Daemon) addRoutes() {
	a.addStatusRoutes()
	a.addMetricsRoutes()
	a.addPageRoutes()
	a.addReloadRoute()
	a.addEventRoutes()

	if a.edge != nil {
		a.addBanRoutes()
		a.addBudgetRoutes()
		a.addCallRoutes()
		a.addDrainRoutes()
		a.addHangupRoutes()
		a.addMessageRoutes()
		a.addRecordRoutes()
		a.addRoutingRoutes()
		a.addRPCRoutes()
		a.addRuleRoutes()
		a.addTraceRoutes()
		a.addTrunkRoutes()
	}
	if a.freeswitch != nil {
		a.addFeatureRoutes()
	}
	if a.ha != nil {
		a.addFailoverRoutes()
	}
}

// withStatus gives a part's error its HTTP status. It leaves nil alone, and a contained panic, which is a 500.
func withStatus(status int, err error) error {
	if err == nil || errors.Is(err, fault.ErrPanic) {
		return err
	}
	return api.Errorf(status, "%v", err)
}

// queryLimit reads ?limit=, the most rows that a listing returns.
func queryLimit(r *http.Request, usual int) (int, error) {
	query := r.URL.Query()
	if !query.Has("limit") {
		return usual, nil
	}

	limit, err := strconv.Atoi(query.Get("limit"))
	if err != nil || limit < 1 {
		return 0, api.Errorf(http.StatusBadRequest, "limit must be a whole number above 0")
	}
	return limit, nil
}
