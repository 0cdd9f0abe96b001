package agent

import (
	"fmt"
	"reflect"

	"pbxmate/esl/callevents"
	"pbxmate/esl/features"
	"pbxmate/ha"
	"pbxmate/internal/fault"
	"pbxmate/sipedge"
)

func (a *Daemon) wireEdge() error {
	if a.config.Edge == nil {
		return nil
	}

	edge, err := sipedge.New(&a.config.EdgeConfig, a.config.StateDir, a.log)
	if err != nil {
		return err
	}
	a.edge = edge
	edge.SetActive(a.config.HA == nil) // in a pair, the election decides

	reload := func(next *Config) []string {
		if next.Edge == nil {
			return nil
		}
		return edge.Reload(&next.EdgeConfig)
	}
	a.tasks = append(a.tasks, task{name: "edge", part: fault.Edge, start: edge.Open, run: edge.Run, reload: reload})
	a.wireEdgeEvents()
	return nil
}

func (a *Daemon) wireFreeSWITCH() {
	if a.config.FreeSWITCH == nil {
		return
	}

	a.freeswitch = features.New(a.config.FreeSWITCHConfig, a.log.With("part", "freeswitch"))
	a.freeswitch.Observe(callevents.Listener{Listening: a.events.wanted, Hear: a.publishReport})

	reload := func(next *Config) []string {
		a.freeswitch.Reload(next.FreeSWITCHConfig)
		return nil
	}
	a.tasks = append(a.tasks, task{name: "freeswitch", part: fault.FreeSWITCH, run: a.freeswitch.Run, reload: reload})
}

func (a *Daemon) wireHA() error {
	if a.config.HA == nil {
		return nil
	}

	options := a.config.haOptions(a.log)
	options.SetActive = a.setActive
	if a.edge != nil {
		options.SetOldTokens = a.edge.SetOldTokens
		if a.config.Edge.Secret == "" {
			a.log.Warn("edge.secret is not set; calls through the edge survive a failover only if both nodes have the same one")
		}
	}
	node, err := ha.New(a.config.HA, options)
	if err != nil {
		return fmt.Errorf("ha: %w", err)
	}
	a.ha = node
	a.wireMirror()

	if a.config.HA.Guard() != nil {
		a.tasks = append(a.tasks, task{name: "ha guard", part: fault.HA, run: a.superviseGuard})
	}

	reload := func(next *Config) []string {
		return changedKeys(map[string]bool{"ha": !reflect.DeepEqual(next.HA, a.config.HA)})
	}
	a.tasks = append(a.tasks, task{name: "ha", part: fault.HA, start: node.Start, run: node.Run, reload: reload})
	return nil
}

// setActive runs on a goroutine of failover's, which a panic elsewhere must not interrupt.
func (a *Daemon) setActive(active bool) {
	a.events.standby.Store(!active)
	if a.edge != nil {
		_ = fault.Edge.Contain(a.log, func() { a.edge.SetActive(active) })
	}
	if active {
		_ = fault.Daemon.Contain(a.log, a.publishPromotion)
	}
}
