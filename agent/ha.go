package agent

import (
	"io"

	"pbxmate/conf"
)

// HAConfig is this part's tables in the configuration file.
type HAConfig struct {
	HA *struct{} `toml:"ha"`
}

// HAStatus is this part's fields in the status.
type HAStatus struct{}

type haPart struct{}

func (c *Config) validateHA(conf.Checker) {}

func (a *Agent) wireHA() error { return nil }

func (a *Agent) haStatus() HAStatus { return HAStatus{} }

func (s HAStatus) writeHA(io.Writer) {}
