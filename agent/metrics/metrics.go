// Package metrics serves the parts' status to Prometheus. Every label has a bounded set of values.
package metrics

import (
	"log/slog"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"pbxmate/agent/events/webhook"
	"pbxmate/esl/features"
	"pbxmate/ha"
	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/sipedge"
)

// Settings is the [metrics] table.
type Settings struct {
	MaxTrunks int `toml:"max_trunks"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	conf.Range(c.Key("max_trunks"), &s.MaxTrunks, 200, 1, 100_000)
}

// Snapshot is what one scrape shows. A part that does not run is nil.
type Snapshot struct {
	Version                            string
	LogLinesLost                       uint64
	Unauthorized, Forbidden, Throttled uint64
	ReloadRefused, ConfigPending       bool
	EventStreams                       int
	Webhooks                           webhook.Statuses

	Edge       *Edge
	FreeSWITCH *features.Status
	HA         *ha.Status
}

// Edge is the edge's share of a Snapshot.
type Edge struct {
	Status      *sipedge.Status
	Trunks      sipedge.Trunks
	Rules       sipedge.Rules
	Calls       *Calls
	RecordsLost uint64
	HEP         *HEP
}

// HEP counts exported messages.
type HEP struct{ Sent, Lost uint64 }

// Handler serves a new snapshot to each scrape.
func Handler(settings Settings, log *slog.Logger, snapshot func() Snapshot) http.Handler {
	return handlerOf(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		collector{settings: settings, log: log, snapshot: snapshot},
	)
}

func handlerOf(all ...prometheus.Collector) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(all...)

	options := promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, DisableCompression: true}
	return promhttp.HandlerFor(registry, options)
}

type collector struct {
	settings Settings
	log      *slog.Logger
	snapshot func() Snapshot
}

// Describe names nothing, because the series depend on the parts that run.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect runs on a goroutine of the registry's. The panics come last, so that they include its own.
func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out := sink(metrics)
	_ = fault.Daemon.Contain(c.log, func() { c.write(out, c.snapshot()) })
	out.panics()
}

// write goes on past a part whose series panic.
func (c collector) write(out sink, s Snapshot) {
	out.daemon(s)
	out.events(s)

	if s.HA != nil {
		_ = fault.Daemon.Contain(c.log, func() { out.ha(s.HA) })
	}
	if s.FreeSWITCH != nil {
		_ = fault.Daemon.Contain(c.log, func() { out.freeswitch(s.FreeSWITCH) })
	}
	if s.Edge != nil {
		out.edge(s.Edge)
		out.trunks(s.Edge, c.settings.MaxTrunks)
	}
}
