package agent

import (
	"context"
	"io"
	"log/slog"
	"reflect"
	"time"

	"pbxmate/agent/api"
	"pbxmate/agent/history"
	"pbxmate/agent/metrics"
	"pbxmate/internal/async"
	"pbxmate/internal/conf"
	"pbxmate/sipedge"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/trace"
)

const (
	maxLogBacklog = 1 << 20
	flushTimeout  = 2 * time.Second // at the end, for a log reader or a disk
)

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

func (c *Config) validateObservability(check conf.Checker) {
	c.CallRecords.Validate(check.Key("call_records"), c.StateDir)
	c.Metrics.Validate(check.Key("metrics"))
	conf.Range(check.Key("trace").Key("memory_mb"), &c.Trace.MemoryMB, trace.DefaultMemory>>20, 1, 1024)
	if c.HEP != nil {
		c.HEP.Validate(check.Key("hep"))
	}
}

// observability is what is kept to show the edge's work.
type observability struct {
	history *history.History
	totals  *metrics.Calls
	hep     *trace.HEP // nil without [hep]
	traces  chan struct{}

	status   kept[*sipedge.Status]
	trunks   kept[sipedge.Trunks]
	calls    kept[pageRows[proxy.Call]]
	features kept[pageFeatures]
}

// openLog keeps a log reader that stalls from holding up whoever logs.
func (a *Agent) openLog(out io.Writer) {
	direct := a.config.Log.logger(out, new(slog.LevelVar))
	a.logWriter = async.NewWriter(out, maxLogBacklog, func(lost uint64) {
		direct.Error("the log's reader was too slow", "lines_lost", lost)
	})
	a.log = a.config.Log.logger(a.logWriter, &a.level)
}

func (a *Agent) wireObservability() error {
	a.api.Handle("GET /metrics", metrics.Handler(a.config.Metrics, a.metrics))
	a.api.Handle("GET /page/data", api.Query(a.pageData))
	a.tasks = append(a.tasks, task{name: "observability", run: a.runObservability, reload: a.reloadObservability})
	if a.edge == nil {
		return nil
	}
	in, recorder := &a.observability, a.edge.Recorder()
	in.history, in.totals = history.New(a.config.CallRecords, a.log), metrics.NewCalls(a.edge.HasTrunk)
	in.traces = make(chan struct{}, maxTraces)
	recorder.Resize(a.config.Trace.MemoryMB << 20)
	if a.config.HEP != nil {
		in.hep = trace.NewHEP(*a.config.HEP, recorder, a.log)
	}
	a.edge.Observe(func(call *proxy.Call) {
		record := in.history.Add(call)
		in.totals.Add(record)
		if record.Outcome == history.Failed {
			recorder.Keep(call.CallID)
		}
	})
	a.serveTrace()
	return nil
}

func (a *Agent) runObservability(ctx context.Context) error {
	if a.observability.hep != nil {
		a.observability.hep.Run(ctx)
	}
	<-ctx.Done()
	return nil
}

// flush writes what is still queued, when the tasks have stopped.
func (a *Agent) flush() {
	if a.observability.history != nil {
		a.observability.history.Flush(flushTimeout)
	}
	a.logWriter.Flush(flushTimeout)
}

func (a *Agent) reloadObservability(next *Config) (needRestart []string) {
	if err := a.api.RenewCertificate(); err != nil {
		a.log.Error("the old certificate stays", "error", err)
	}
	for key, same := range map[string]bool{
		"call_records": next.CallRecords == a.config.CallRecords,
		"metrics":      next.Metrics == a.config.Metrics,
		"trace":        next.Trace == a.config.Trace,
		"hep":          reflect.DeepEqual(next.HEP, a.config.HEP),
	} {
		if !same {
			needRestart = append(needRestart, key)
		}
	}
	return needRestart
}

func (a *Agent) metrics() metrics.Snapshot {
	status := a.statusWithoutEdge()
	s := metrics.Snapshot{
		Version: status.Version, LogLinesLost: a.logWriter.Lost.Load(),
		Unauthorized: a.api.Unauthorized.Load(), Throttled: a.api.Throttled.Load(),
		FreeSWITCH: status.FreeSWITCH, HA: status.HA,
	}
	if in := &a.observability; a.edge != nil {
		s.Edge = &metrics.Edge{Status: a.keptStatus(), Trunks: a.keptTrunks(), Rules: a.edge.Rules(), Calls: in.totals, RecordsLost: in.history.Lost()}
		if in.hep != nil {
			s.Edge.HEP = &metrics.HEP{Sent: in.hep.Sent.Load(), Lost: in.hep.Lost.Load()}
		}
	}
	return s
}
