package agent

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"reflect"

	"pbxmate/agent/api"
	"pbxmate/esl"
	"pbxmate/ha"
	"pbxmate/ha/pbx"
	"pbxmate/internal/conf"
)

// MaintenanceRequest is the body of POST /v1/ha/maintenance.
type MaintenanceRequest struct {
	On *bool `json:"on"`
}

func (a *Agent) wireHA() (err error) {
	if a.config.HA == nil {
		return nil
	}
	options := a.config.haOptions(a.log)
	if a.edge != nil {
		options.SetActive = a.edge.SetActive
		if a.config.Edge.Secret == "" {
			a.log.Warn("edge.secret is not set; calls through the edge survive a failover only if both nodes have the same one")
		}
	}
	if a.ha, err = ha.New(a.config.HA, options); err != nil {
		return fmt.Errorf("ha: %w", err)
	}
	if a.config.HA.Guard() != nil {
		a.tasks = append(a.tasks, task{name: "ha guard", run: a.superviseGuard})
	}
	a.tasks = append(a.tasks, task{name: "ha", start: a.ha.Start, run: a.ha.Run, reload: func(next *Config) []string {
		if reflect.DeepEqual(next.HA, a.config.HA) {
			return nil
		}
		return []string{"ha"}
	}})
	a.api.Handle("GET /v1/ha", api.Query(func(*http.Request) (ha.Status, error) { return a.ha.Status(), nil }))
	a.api.Handle("POST /v1/ha/switchover", api.Command(func(r *http.Request, _ struct{}) (ha.Status, error) {
		status, err := a.ha.Switchover(r.Context())
		if err != nil {
			return status, api.Errorf(http.StatusConflict, "switchover refused: %v", err)
		}
		return status, nil
	}))
	a.api.Handle("POST /v1/ha/maintenance", api.Command(func(r *http.Request, request MaintenanceRequest) (ha.Status, error) {
		if request.On == nil {
			return ha.Status{}, api.Errorf(http.StatusBadRequest, `send {"on": true} or {"on": false}`)
		}
		return a.ha.SetMaintenance(r.Context(), *request.On)
	}))
	return nil
}

// ReleaseAddress cleans up after a daemon that has ended. It does nothing without [ha], and fails while one runs.
func ReleaseAddress(configPath string, logOutput io.Writer) error {
	config, err := LoadConfig(configPath)
	if err != nil || config.HA == nil {
		return err
	}
	node, err := ha.New(config.HA, config.haOptions(config.Log.logger(logOutput, new(slog.LevelVar))))
	if err != nil {
		return err
	}
	return node.Release()
}

func (c *Config) haOptions(log *slog.Logger) ha.Options {
	options := ha.Options{StateDir: c.StateDir, Log: log.With("part", "ha")}
	if c.FreeSWITCH != nil {
		options.FreeSWITCH = haDialer(c.FreeSWITCH.Address, c.FreeSWITCH.Password)
	}
	return options
}

func haDialer(address string, password conf.Secret) pbx.Dial {
	return func(ctx context.Context) (pbx.Session, error) {
		socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err != nil {
			return nil, err
		}
		conn, err := esl.Open(ctx, socket, password)
		return haSession{conn, socket}, err
	}
}

// haSession is a connection of failover's own, so that a slow command of a call feature fails no health check.
type haSession struct {
	*esl.Conn
	socket net.Conn
}

func (s haSession) WaitClosed() { _, _ = io.Copy(io.Discard, s.socket) }
