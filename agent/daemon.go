// Package agent is the daemon: it loads the configuration, wires and supervises the parts, and serves the API.
//
// Each routes_*.go holds the API's routes for one subject.
package agent

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"pbxmate/agent/api"
	"pbxmate/agent/page"
	"pbxmate/esl/features"
	"pbxmate/ha"
	"pbxmate/internal/async"
	"pbxmate/internal/fault"
	"pbxmate/sipedge"
)

// Daemon is the daemon.
type Daemon struct {
	config    *Config // as it was at the start
	loaded    atomic.Pointer[loadedConfig]
	reloading sync.Mutex // a signal and a request may come at once
	started   time.Time
	tasks     []task

	log       *slog.Logger
	logLevel  slog.LevelVar
	logWriter *async.Writer

	api           *api.Server
	observability observability
	listings      listings
	events        eventing

	// Each part is nil when its table is absent.
	edge       *sipedge.Edge
	freeswitch *features.Service
	ha         *ha.Node
}

// New wires the parts that config switches on, and logs to logOutput.
func New(config *Config, logOutput io.Writer) (*Daemon, error) {
	a := &Daemon{config: config, started: time.Now(), listings: newListings()}
	a.noteLoaded(config, nil)
	a.openLog(logOutput)
	defer a.flush() // for an error, after which the process ends
	a.logWarnings(config)

	if err := os.MkdirAll(config.StateDir, 0o700); err != nil {
		return nil, fmt.Errorf("state_dir: %w", err)
	}
	server, err := api.NewServer(config.API, config.StateDir, page.Write, a.log)
	if err != nil {
		return nil, err
	}
	a.api = server

	a.wireEvents()
	if err := a.wireEdge(); err != nil {
		return nil, err
	}
	a.wireFreeSWITCH()
	if err := a.wireHA(); err != nil {
		return nil, err
	}
	a.wireObservability()
	a.addRoutes()

	a.tasks = append(a.tasks,
		task{name: "memory", part: fault.Daemon, run: trimMemory},
		task{name: "api", part: fault.Daemon, start: a.api.Listen, run: a.api.Run, reload: a.reloadAPI},
	)
	return a, nil
}
