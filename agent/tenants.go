package agent

import (
	"math"
	"net/http"
	"slices"

	"pbxmate/agent/api"
	"pbxmate/agent/history"
	"pbxmate/internal/tenant"
	"pbxmate/sipedge/proxy"
)

// hidesTrunk reports whether a client with domains must not learn if the trunk exists.
func (a *Daemon) hidesTrunk(r *http.Request, name string) bool {
	domains := api.GrantOf(r).Domains
	return domains.Limited() && !a.edge.HasTrunkOf(domains, name)
}

// checkOwnTrunk makes a client with domains name a trunk of its own, since the routes and the PBXs serve every tenant.
func (a *Daemon) checkOwnTrunk(r *http.Request, name string) error {
	if a.hidesTrunk(r, name) {
		return api.Errorf(http.StatusForbidden,
			"the client %q is limited to its domains; name one of their trunks", api.GrantOf(r).Name)
	}
	return nil
}

// ownsCallID reports whether all the messages with this Call-ID are these tenants'.
// Two calls share one when a carrier sends a call back in.
func (a *Daemon) ownsCallID(domains tenant.Domains, callID string) bool {
	if !domains.Limited() {
		return true
	}

	// A call moves only from the edge to the history, so this order misses none.
	calls := a.edge.CallsWithID(callID)
	hasID := func(record *history.Record) bool { return record.CallID == callID }
	for _, record := range a.observability.history.Recent(math.MaxInt, hasID) {
		calls = append(calls, record.CallRecord)
	}

	if len(calls) == 0 {
		return a.edge.IsRegistrationOf(domains, callID)
	}
	return !slices.ContainsFunc(calls, func(call proxy.CallRecord) bool { return !domains.Cover(call.Tenant) })
}
