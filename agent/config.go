package agent

import (
	"io"
	"log/slog"

	"pbxmate/agent/api"
	"pbxmate/conf"
)

// DefaultConfigPath is where the configuration is when --config is not given.
const DefaultConfigPath = "/etc/pbxmate/pbxmate.toml"

// Config is the whole configuration file.
type Config struct {
	StateDir string       `toml:"state_dir"`
	API      api.Settings `toml:"api"`
	Log      LogSettings  `toml:"log"`
	EdgeConfig
	FreeSWITCHConfig
	HAConfig
	InsightConfig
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
func (c *Config) Validate(check conf.Checker) {
	if c.StateDir == "" {
		c.StateDir = "/var/lib/pbxmate"
	}
	c.StateDir = check.Path(c.StateDir)
	c.API.Validate(check.Key("api"))
	conf.OneOf(check.Key("log").Key("level"), &c.Log.Level, "info", "debug", "warn", "error")
	conf.OneOf(check.Key("log").Key("format"), &c.Log.Format, "text", "json")
	c.validateEdge(check)
	c.validateFreeSWITCH(check)
	c.validateHA(check)
	c.validateInsight(check)
}

// Client reaches the daemon that runs with this configuration.
func (c *Config) Client() (*api.Client, error) { return api.NewClient(c.API, c.StateDir) }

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
