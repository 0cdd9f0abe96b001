// Package metrics serves the parts' status to Prometheus. Every label has a bounded set of values.
package metrics

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"pbxmate/esl/features"
	"pbxmate/ha"
	"pbxmate/internal/conf"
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
	Version                 string
	LogLinesLost            uint64
	Unauthorized, Throttled uint64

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
func Handler(settings Settings, snapshot func() Snapshot) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector{settings, snapshot})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, DisableCompression: true})
}

type collector struct {
	settings Settings
	snapshot func() Snapshot
}

// Describe names nothing, because the series depend on the parts that run.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	s, out := c.snapshot(), sink(metrics)
	out.gauge("build_info", "The version, as a label.", "version")(1, s.Version)
	out.counter("log_lines_lost_total", "Log lines dropped because their reader was too slow.")(s.LogLinesLost)
	refused := out.counter("api_refused_total", "API requests that were refused.", "reason")
	refused(s.Unauthorized, "token")
	refused(s.Throttled, "max_requests")
	if s.HA != nil {
		out.ha(s.HA)
	}
	if s.FreeSWITCH != nil {
		out.freeswitch(s.FreeSWITCH)
	}
	if s.Edge != nil {
		out.edge(s.Edge)
		out.trunks(s.Edge, c.settings.MaxTrunks)
	}
}

type sink chan<- prometheus.Metric

// family returns the function that writes one series of a metric.
func (out sink) family(kind prometheus.ValueType, name, help string, labels []string) func(float64, ...string) {
	desc := prometheus.NewDesc("pbxmate_"+name, help, labels, nil)
	return func(value float64, values ...string) {
		for i := range values {
			values[i] = strings.ToValidUTF8(values[i], "\uFFFD")
		}
		out <- prometheus.MustNewConstMetric(desc, kind, value, values...)
	}
}

func (out sink) gauge(name, help string, labels ...string) func(int, ...string) {
	write := out.family(prometheus.GaugeValue, name, help, labels)
	return func(value int, values ...string) { write(float64(value), values...) }
}

func (out sink) counter(name, help string, labels ...string) func(uint64, ...string) {
	write := out.family(prometheus.CounterValue, name, help, labels)
	return func(value uint64, values ...string) { write(float64(value), values...) }
}

func (out sink) flag(name, help string, labels ...string) func(bool, ...string) {
	write := out.gauge(name, help, labels...)
	return func(set bool, values ...string) {
		if set {
			write(1, values...)
		} else {
			write(0, values...)
		}
	}
}

func each[Label ~string, Value int | uint64](write func(Value, ...string), counts map[Label]Value) {
	for label, count := range counts {
		write(count, string(label))
	}
}
