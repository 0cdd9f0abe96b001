package metrics

import "pbxmate/internal/fault"

func (out sink) version(s Snapshot) {
	out.gauge("build_info", "The version, as a label.", "version")(1, s.Version)
}

func (out sink) daemon(s Snapshot) {
	out.version(s)
	out.flag("config_reload_refused", "Whether the last reload was refused.")(s.ReloadRefused)
	out.flag("config_pending", "Whether an edit waits for a reload or a restart.")(s.ConfigPending)
	out.counter("log_lines_lost_total", "Log lines dropped because their reader was too slow.")(s.LogLinesLost)

	refused := out.counter("api_refused_total", "API requests that were refused.", "reason")
	refused(s.Unauthorized, "token")
	refused(s.Forbidden, "scope")
	refused(s.Throttled, "max_requests")
}

// panics has a series for each part from the start, since increase() misses the step to a series' first value.
func (out sink) panics() {
	write := out.counter("panics_total", "Internal errors that were contained.", "part")
	counts := fault.Counts()
	for _, part := range fault.Parts {
		write(counts[string(part)], string(part))
	}
}
