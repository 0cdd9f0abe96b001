// Package agent loads the configuration, wires and supervises the parts, and serves the API.
package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"slices"
	"time"

	"pbxmate/agent/api"
	"pbxmate/agent/page"
	"pbxmate/esl/features"
	"pbxmate/ha"
	"pbxmate/internal/async"
	"pbxmate/sipedge"
)

// task is one long-running job of the daemon. Tasks start in the order they
// were added, and stop in reverse.
type task struct {
	name string
	// start, if set, opens what must be open before the daemon is ready.
	start func() error
	// run rides out the outages of what it depends on. Its return ends the daemon.
	run func(context.Context) error
	// reload, if set, applies a valid new file, and names the changed keys that need a restart.
	reload func(*Config) (needRestart []string)
}

// Agent is the daemon.
type Agent struct {
	config        *Config // as it was at the start
	log           *slog.Logger
	level         slog.LevelVar
	logWriter     *async.Writer
	observability observability
	api           *api.Server
	tasks         []task
	started       time.Time

	edge       *sipedge.Edge // each is nil when its table is absent
	freeswitch *features.Service
	ha         *ha.Node
}

// New wires the parts that config switches on, and logs to logOutput.
func New(config *Config, logOutput io.Writer) (*Agent, error) {
	a := &Agent{config: config, started: time.Now()}
	a.openLog(logOutput)
	defer a.flush() // for an error, after which the process ends
	if err := os.MkdirAll(config.StateDir, 0o700); err != nil {
		return nil, fmt.Errorf("state_dir: %w", err)
	}
	var err error
	if a.api, err = api.NewServer(config.API, config.StateDir, page.Write, a.log); err != nil {
		return nil, err
	}
	a.api.Handle("GET /v1/status", api.Query(func(*http.Request) (Status, error) { return a.Status(), nil }))
	for _, wire := range []func() error{a.wireEdge, a.wireFreeSWITCH, a.wireHA, a.wireObservability} {
		if err := wire(); err != nil {
			return nil, err
		}
	}
	a.tasks = append(a.tasks, task{name: "memory", run: trimMemory}, task{name: "api", start: a.api.Listen, run: a.api.Run})
	return a, nil
}

// Run starts every task, calls ready, and returns when ctx or a task has ended and all have stopped.
func (a *Agent) Run(ctx context.Context, ready func()) (err error) {
	defer a.flush()
	// Nothing runs until all have started: a second daemon that finds its ports
	// taken must not touch the first one's address or calls.
	for _, t := range a.tasks {
		if t.start == nil {
			continue
		}
		if err := t.start(); err != nil {
			return fmt.Errorf("%s: %w", t.name, err)
		}
	}
	ended := make(chan struct{}, len(a.tasks))
	for _, t := range a.tasks {
		taskCtx, stop := context.WithCancel(context.WithoutCancel(ctx))
		result := make(chan error, 1)
		go func() {
			result <- t.run(taskCtx)
			ended <- struct{}{}
		}()
		defer func() {
			stop()
			if failure := <-result; failure != nil && !errors.Is(failure, context.Canceled) {
				err = errors.Join(err, fmt.Errorf("%s: %w", t.name, failure))
			}
		}()
	}
	a.log.Info("ready", "version", Version(), "api", a.api.Addr())
	ready()
	select {
	case <-ctx.Done():
	case <-ended:
	}
	return nil
}

// Reload applies the file at path. A bad file is refused whole.
func (a *Agent) Reload(path string) {
	next, err := LoadConfig(path)
	if err != nil {
		a.log.Error("reload refused, the old configuration stays", "error", err)
		return
	}
	next.Log.setLevel(&a.level)
	var needRestart []string
	for key, changed := range map[string]bool{
		"state_dir":  next.StateDir != a.config.StateDir,
		"api":        next.API != a.config.API,
		"log.format": next.Log.Format != a.config.Log.Format,
		"edge":       (next.Edge == nil) != (a.config.Edge == nil),
		"freeswitch": (next.FreeSWITCH == nil) != (a.config.FreeSWITCH == nil),
		"ha":         (next.HA == nil) != (a.config.HA == nil),
	} {
		if changed {
			needRestart = append(needRestart, key)
		}
	}
	for _, t := range a.tasks {
		if t.reload != nil {
			needRestart = append(needRestart, t.reload(next)...)
		}
	}
	if len(needRestart) > 0 {
		slices.Sort(needRestart)
		a.log.Warn("some changes take effect only after a restart", "keys", slices.Compact(needRestart))
	}
	a.log.Info("reloaded")
}
