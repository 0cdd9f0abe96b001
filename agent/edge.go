package agent

import (
	"io"

	"pbxmate/conf"
)

// EdgeConfig is this part's tables in the configuration file.
type EdgeConfig struct {
	Edge *struct{} `toml:"edge"`
}

// EdgeStatus is this part's fields in the status.
type EdgeStatus struct{}

type edgePart struct{}

func (c *Config) validateEdge(conf.Checker) {}

func (a *Agent) wireEdge() error { return nil }

func (a *Agent) edgeStatus() EdgeStatus { return EdgeStatus{} }

func (s EdgeStatus) writeEdge(io.Writer) {}
