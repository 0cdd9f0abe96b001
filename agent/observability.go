package agent

import (
	"context"
	"reflect"
	"time"

	"pbxmate/agent/history"
	"pbxmate/agent/metrics"
	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/trace"
)

// flushTimeout is how long the daemon's end waits for a log reader or a disk.
const flushTimeout = 2 * time.Second

// ObservabilityConfig is the tables for call records, metrics and tracing.
type ObservabilityConfig struct {
	CallRecords history.Settings   `toml:"call_records"`
	Metrics     metrics.Settings   `toml:"metrics"`
	Trace       TraceSettings      `toml:"trace"`
	HEP         *trace.HEPSettings `toml:"hep"`
}

// TraceSettings is the [trace] table.
type TraceSettings struct {
	MemoryMB int `toml:"memory_mb"`
}

// Validate reports bad values and fills in defaults.
func (c *ObservabilityConfig) Validate(check conf.Checker, stateDir string) {
	c.CallRecords.Validate(check.Key("call_records"), stateDir)
	c.Metrics.Validate(check.Key("metrics"))
	conf.Range(check.Key("trace").Key("memory_mb"), &c.Trace.MemoryMB, trace.DefaultMemory>>20, 1, 1024)
	if c.HEP != nil {
		c.HEP.Validate(check.Key("hep"))
	}
}

// observability is what is kept to show the edge's work. Without an edge, its fields are nil.
type observability struct {
	history *history.History
	totals  *metrics.Calls
	hep     *trace.HEP    // nil without [hep]
	traces  chan struct{} // holds one for each live trace
}

func (a *Daemon) wireObservability() {
	a.tasks = append(a.tasks, task{name: "observability", part: fault.Daemon, run: a.exportHEP, reload: a.reloadObservability})
	if a.edge == nil {
		return
	}

	a.observability = observability{
		history: history.New(a.config.CallRecords, a.log),
		totals:  metrics.NewCalls(a.edge.HasTrunk),
		traces:  make(chan struct{}, maxTraces),
	}

	recorder := a.edge.Recorder()
	recorder.Resize(a.config.Trace.MemoryMB << 20)
	if a.config.HEP != nil {
		a.observability.hep = trace.NewHEP(*a.config.HEP, recorder, a.log)
	}

	// This runs while the edge ends a call, which a panic in the bookkeeping must not interrupt.
	a.edge.Observe(func(call *proxy.CallRecord) {
		_ = fault.Daemon.Contain(a.log, func() { a.recordCall(call) })
	})
}

func (a *Daemon) recordCall(call *proxy.CallRecord) {
	record := a.observability.history.Add(call)
	a.observability.totals.Add(record)
	if record.Outcome == history.Failed {
		a.edge.Recorder().Keep(call.CallID)
	}
}

func (a *Daemon) exportHEP(ctx context.Context) error {
	if a.observability.hep != nil {
		a.observability.hep.Run(ctx)
	}
	<-ctx.Done()
	return nil
}

func (a *Daemon) reloadObservability(next *Config) (needRestart []string) {
	return changedKeys(map[string]bool{
		"call_records": next.CallRecords != a.config.CallRecords,
		"metrics":      next.Metrics != a.config.Metrics,
		"trace":        next.Trace != a.config.Trace,
		"hep":          !reflect.DeepEqual(next.HEP, a.config.HEP),
	})
}

// flush writes what is still queued, when the tasks have stopped.
func (a *Daemon) flush() {
	if a.observability.history != nil {
		a.observability.history.Flush(flushTimeout)
	}
	a.logWriter.Flush(flushTimeout)
}
