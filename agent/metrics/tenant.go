package metrics

import (
	"log/slog"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"

	"pbxmate/internal/fault"
)

// TenantHandler serves a snapshot that holds only some tenants' trunks and calls. It leaves out what counts for all.
func TenantHandler(settings Settings, log *slog.Logger, snapshot func() Snapshot) http.Handler {
	return handlerOf(tenantCollector{settings: settings, log: log, snapshot: snapshot})
}

type tenantCollector collector

// Describe names nothing, as for all tenants.
func (tenantCollector) Describe(chan<- *prometheus.Desc) {}

// Collect runs on a goroutine of the registry's.
func (c tenantCollector) Collect(metrics chan<- prometheus.Metric) {
	_ = fault.Daemon.Contain(c.log, func() {
		out, s := sink(metrics), c.snapshot()
		out.version(s)
		if s.Edge != nil {
			out.edgeState(s.Edge.Status)
			out.trunks(s.Edge, c.settings.MaxTrunks)
		}
	})
}
