package agent

import (
	"pbxmate/agent/api"
	"pbxmate/agent/metrics"
	"pbxmate/internal/fault"
)

func (a *Daemon) addMetricsRoutes() {
	a.api.Handle("GET /metrics", api.Needs(api.Metrics), metrics.Handler(a.config.Metrics, a.log, a.metricsSnapshot))
}

// metricsSnapshot leaves out a part that panics, so that the alerts on the others go on working.
func (a *Daemon) metricsSnapshot() metrics.Snapshot {
	snapshot := metrics.Snapshot{
		Version:      Version(),
		LogLinesLost: a.logWriter.Lost(),
		Unauthorized: a.api.Unauthorized.Load(),
		Throttled:    a.api.Throttled.Load(),
	}

	if a.freeswitch != nil {
		_ = fault.FreeSWITCH.Contain(a.log, func() { snapshot.FreeSWITCH = new(a.freeswitch.Status()) })
	}
	if a.ha != nil {
		_ = fault.HA.Contain(a.log, func() { snapshot.HA = new(a.ha.Status()) })
	}
	if a.edge != nil {
		_ = fault.Edge.Contain(a.log, func() { snapshot.Edge = a.edgeSnapshot() })
	}
	return snapshot
}

// edgeSnapshot is nil after a panic in a listing.
func (a *Daemon) edgeSnapshot() *metrics.Edge {
	status, statusErr := a.cachedEdgeStatus()
	trunks, trunksErr := a.cachedTrunks()
	if statusErr != nil || trunksErr != nil {
		return nil
	}

	edge := &metrics.Edge{
		Status:      status,
		Trunks:      trunks,
		Rules:       a.edge.Rules(),
		Calls:       a.observability.totals,
		RecordsLost: a.observability.history.Lost(),
	}
	if hep := a.observability.hep; hep != nil {
		edge.HEP = &metrics.HEP{Sent: hep.Sent.Load(), Lost: hep.Lost.Load()}
	}
	return edge
}
