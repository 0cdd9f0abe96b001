// Package doctor checks an installation against the real peers, and changes nothing.
package doctor

import (
	"context"
	"errors"
	"time"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/internal/conf"
)

// queryTimeout bounds each question to the daemon, FreeSWITCH, systemd or a database.
const queryTimeout = 10 * time.Second

// Options say what to check.
type Options struct {
	ConfigPath      string
	FusionPBXConfig string // at its default path it may be absent
	Peer            *Node  // the other node of a pair; may be nil
}

// doctor is one run.
type doctor struct {
	Options
	Report
	config *agent.Config
	client *api.Client // nil when the daemon does not answer
}

// Run makes every check that the configuration calls for.
func Run(ctx context.Context, options Options) Report {
	d := &doctor{Options: options, Report: Report{Version: reportVersion}}
	valid := d.loadConfig()
	if !valid {
		return d.Report
	}

	d.checkDaemon(ctx)
	d.checkUnit(ctx)
	if d.config.HA != nil {
		d.describeNode()
	}
	if d.config.Edge != nil {
		d.checkSecret()
		d.checkListeners()
		d.checkPeers(ctx)
		d.checkPacketSize(ctx)
	}
	if d.config.FreeSWITCH != nil {
		d.checkFreeSWITCH(ctx)
	}
	if d.config.HA != nil {
		d.checkFailover(ctx)
		d.compareNodes()
	}
	return d.Report
}

func (d *doctor) loadConfig() (valid bool) {
	var err error
	d.config, err = agent.LoadConfig(d.ConfigPath)

	t := d.on("configuration", "")
	switch problems, invalid := errors.AsType[conf.Problems](err); {
	case invalid:
		for _, problem := range problems {
			t.fault(problem.Error(), "correct that line; nothing else is checked until the file is valid")
		}
	case err != nil:
		t.fault(err.Error(), "run doctor as root, name the file with --config, or write one with `pbxmate init`")
	case d.config.Edge == nil && d.config.FreeSWITCH == nil && d.config.HA == nil:
		t.fault(d.ConfigPath+" switches no part on", "run `pbxmate init`")
	default:
		t.ok(d.ConfigPath + " is valid")
		for _, warning := range d.config.Warnings {
			t.warn(warning.Error(), "correct that line, unless it is meant so")
		}
	}
	return err == nil
}

// askDaemon gets path from the daemon. It is false when that does not run, or not with that part.
func askDaemon[T any](ctx context.Context, d *doctor, path string) (answer T, ok bool) {
	if d.client == nil {
		return answer, false
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	answer, err := api.Get[T](ctx, d.client, path)
	return answer, err == nil
}
