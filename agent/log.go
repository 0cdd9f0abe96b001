package agent

import (
	"io"
	"log/slog"
	"os"

	"pbxmate/internal/async"
	"pbxmate/internal/conf"
)

const maxLogBacklog = 1 << 20 // bytes

// LogSettings is the [log] table.
type LogSettings struct {
	Level  string `toml:"level"`
	Format string `toml:"format"`
}

func (s *LogSettings) validate(check conf.Checker) {
	conf.OneOf(check.Key("level"), &s.Level, "info", "debug", "warn", "error")
	conf.OneOf(check.Key("format"), &s.Format, "text", "json")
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

// openLog keeps a log reader that stalls from holding up whoever logs.
func (a *Daemon) openLog(out io.Writer) {
	direct := a.config.Log.logger(out, new(slog.LevelVar))
	reportLoss := func(lost uint64) { direct.Error("the log's reader was too slow", "lines_lost", lost) }

	// A panic in out cannot be reported to out.
	lastResort := a.config.Log.logger(os.Stderr, new(slog.LevelVar))

	a.logWriter = async.NewWriter(out, maxLogBacklog, lastResort, reportLoss)
	a.log = a.config.Log.logger(a.logWriter, &a.logLevel)
}
