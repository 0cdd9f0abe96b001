package agent

import (
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/agent/metrics"
	"pbxmate/internal/fault"
	"pbxmate/internal/tenant"
)

func (a *Daemon) addMetricsRoutes() {
	ofAll := metrics.Handler(a.config.Metrics, a.log, a.metricsSnapshot)
	a.api.Handle("GET /metrics", api.PerTenant(api.Metrics), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler := ofAll
		if domains := api.GrantOf(r).Domains; domains.Limited() {
			handler = metrics.TenantHandler(a.config.Metrics, a.log, func() metrics.Snapshot { return a.tenantSnapshot(domains) })
		}
		handler.ServeHTTP(w, r)
	}))
}

func (a *Daemon) tenantSnapshot(domains tenant.Domains) metrics.Snapshot {
	snapshot := metrics.Snapshot{Version: Version()}
	if a.edge != nil {
		snapshot.Edge = a.edgeSnapshot(domains)
	}
	return snapshot
}

// metricsSnapshot leaves out a part that panics, so that the alerts on the others go on working.
func (a *Daemon) metricsSnapshot() metrics.Snapshot {
	config := a.configStatus()
	snapshot := metrics.Snapshot{
		Version:       Version(),
		LogLinesLost:  a.logWriter.Lost(),
		Unauthorized:  a.api.Unauthorized.Load(),
		Forbidden:     a.api.Forbidden.Load(),
		Throttled:     a.api.Throttled.Load(),
		ReloadRefused: config.Refused != "",
		ConfigPending: len(config.Edited) > 0 || len(config.NeedRestart) > 0,
		EventStreams:  a.events.bus.Streams(),
		Webhooks:      a.events.webhooks.Status(),
	}

	if a.freeswitch != nil {
		_ = fault.FreeSWITCH.Contain(a.log, func() { snapshot.FreeSWITCH = new(a.freeswitch.Status()) })
	}
	if a.ha != nil {
		_ = fault.HA.Contain(a.log, func() { snapshot.HA = new(a.ha.Status()) })
	}
	if a.edge != nil {
		_ = fault.Edge.Contain(a.log, func() { snapshot.Edge = a.edgeSnapshot(nil) })
	}
	return snapshot
}

// edgeSnapshot is nil after a panic in a listing.
func (a *Daemon) edgeSnapshot(domains tenant.Domains) *metrics.Edge {
	status, statusErr := a.cachedEdgeStatus(domains)
	trunks, trunksErr := a.cachedTrunks()
	if statusErr != nil || trunksErr != nil {
		return nil
	}

	edge := &metrics.Edge{
		Status:      status,
		Trunks:      trunks.Of(domains),
		Rules:       a.edge.Rules(),
		Calls:       a.observability.totals,
		RecordsLost: a.observability.history.Lost(),
	}
	if hep := a.observability.hep; hep != nil {
		edge.HEP = &metrics.HEP{Sent: hep.Sent.Load(), Lost: hep.Lost.Load()}
	}
	return edge
}
