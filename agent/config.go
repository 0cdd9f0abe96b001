package agent

import (
	"io"
	"log/slog"

	"pbxmate/agent/api"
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
}

// LogSettings is the [log] table.
type LogSettings struct {
	Level  string `toml:"level"`
	Format string `toml:"format"`
}

// LoadConfig reads and validates a configuration file.
func LoadConfig(path string) (*Config, error) {
	config := new(Config)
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
	conf.OneOf(check.Key("log").Key("level"), &c.Log.Level, "info", "debug", "warn", "error")
	conf.OneOf(check.Key("log").Key("format"), &c.Log.Format, "text", "json")
	c.EdgeConfig.Validate(check)
	c.FreeSWITCHConfig.Validate(check)
	if c.HA != nil {
		c.HA.Validate(check.Key("ha"), c.FreeSWITCH != nil)
	}
	c.validateObservability(check)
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

func (s LogSettings) logger(out io.Writer, level *slog.LevelVar) *slog.Logger {
	s.setLevel(level)
	options := &slog.HandlerOptions{Level: level}
	if s.Format == "json" {
		return slog.New(slog.NewJSONHandler(out, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}

func (s LogSettings) setLevel(level *slog.LevelVar) {
	_ = level.UnmarshalText([]byte(s.Level)) // validated
}
