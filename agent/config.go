package agent

import (
	"slices"

	"pbxmate/agent/api"
	"pbxmate/agent/events/webhook"
	"pbxmate/esl/features"
	"pbxmate/ha"
	"pbxmate/internal/conf"
	"pbxmate/sipedge"
)

// DefaultConfigPath is where the configuration is when --config is not given.
const DefaultConfigPath = "/etc/pbxmate/pbxmate.toml"

// The aliases let Config embed the settings of two packages.
type (
	// EdgeConfig is the edge's tables.
	EdgeConfig = sipedge.Settings
	// FreeSWITCHConfig is the event socket and the call features.
	FreeSWITCHConfig = features.Settings
)

// ClientConfig is the part of the file that says where the daemon is.
type ClientConfig struct {
	StateDir string       `toml:"state_dir"`
	API      api.Settings `toml:"api"`
}

// Config is the whole configuration file.
type Config struct {
	ClientConfig
	Log LogSettings `toml:"log"`
	EdgeConfig
	FreeSWITCHConfig
	HA *ha.Settings `toml:"ha"`
	ObservabilityConfig
	Webhooks []webhook.Settings `toml:"webhook"`
	conf.Advice

	path string // empty unless it was loaded from a file
}

// LoadConfig reads and validates a configuration file.
func LoadConfig(path string) (*Config, error) {
	config := &Config{path: path}
	if err := conf.Load(path, config); err != nil {
		return nil, err
	}
	return config, nil
}

// Validate reports bad values and fills in defaults.
func (c *ClientConfig) Validate(check conf.Checker) {
	if c.StateDir == "" {
		c.StateDir = "/var/lib/pbxmate"
	}
	c.StateDir = check.Path(c.StateDir)
	c.API.Validate(check.Key("api"))
}

// Validate reports bad values and fills in defaults.
func (c *Config) Validate(check conf.Checker) {
	c.ClientConfig.Validate(check)
	c.API.ValidateClients(check.Key("api"), c.StateDir)
	c.Log.validate(check.Key("log"))
	c.EdgeConfig.Validate(check)
	c.defaultEdgePorts()
	c.FreeSWITCHConfig.Validate(check)
	if c.HA != nil {
		c.HA.Validate(check.Key("ha"), c.FreeSWITCH != nil)
	}
	c.ObservabilityConfig.Validate(check, c.StateDir)
	webhook.Validate(check.Key("webhook"), c.Webhooks)
}

// defaultEdgePorts has the dialplan name its users to this file's own edge, unless the file says otherwise.
func (c *Config) defaultEdgePorts() {
	if c.UserHeader == nil || c.Edge == nil || len(c.UserHeader.EdgePorts) > 0 {
		return
	}

	for _, listen := range c.Edge.Listen {
		if port := int(listen.Addr.Port()); !slices.Contains(c.UserHeader.EdgePorts, port) {
			c.UserHeader.EdgePorts = append(c.UserHeader.EdgePorts, port)
		}
	}
}

// Client reaches the daemon that runs with this configuration.
func (c *ClientConfig) Client() (*api.Client, error) { return api.NewClient(c.API, c.StateDir) }

// LoadClient reaches the daemon even when the rest of its file has a mistake, which a reload has refused.
func LoadClient(path string) (*api.Client, error) {
	var config ClientConfig
	if err := conf.LoadTable(path, "api", &config); err != nil {
		return nil, err
	}
	return config.Client()
}
