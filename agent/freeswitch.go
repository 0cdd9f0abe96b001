package agent

import (
	"io"

	"pbxmate/conf"
)

// FreeSWITCHConfig is this part's tables in the configuration file.
type FreeSWITCHConfig struct {
	FreeSWITCH *struct{} `toml:"freeswitch"`
}

// FreeSWITCHStatus is this part's fields in the status.
type FreeSWITCHStatus struct{}

type freeswitchPart struct{}

func (c *Config) validateFreeSWITCH(conf.Checker) {}

func (a *Agent) wireFreeSWITCH() error { return nil }

func (a *Agent) freeswitchStatus() FreeSWITCHStatus { return FreeSWITCHStatus{} }

func (s FreeSWITCHStatus) writeFreeSWITCH(io.Writer) {}
