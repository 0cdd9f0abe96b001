package agent

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"pbxmate/internal/fault"
)

// Reload applies the file at path. A bad file is refused whole.
func (a *Daemon) Reload(path string) (Reloaded, error) {
	a.reloading.Lock()
	defer a.reloading.Unlock()

	var next *Config
	var loadErr error
	panicked := fault.Daemon.Contain(a.log, func() { next, loadErr = LoadConfig(path) })
	if err := cmp.Or(panicked, loadErr); err != nil {
		a.noteRefused(err.Error())
		a.log.Error("reload refused, the old configuration stays", "error", err)
		return Reloaded{}, fmt.Errorf("the reload was refused, and the old configuration stays:\n%w", err)
	}

	next.Log.setLevel(&a.logLevel)
	needRestart := changedKeys(map[string]bool{
		"state_dir":  next.StateDir != a.config.StateDir,
		"api":        !next.API.SameServer(a.config.API),
		"log.format": next.Log.Format != a.config.Log.Format,
		"edge":       (next.Edge == nil) != (a.config.Edge == nil),
		"freeswitch": (next.FreeSWITCH == nil) != (a.config.FreeSWITCH == nil),
		"ha":         (next.HA == nil) != (a.config.HA == nil),
	})

	var failed []string
	for _, t := range a.tasks {
		if t.reload == nil {
			continue
		}
		err := t.part.Contain(a.log, func() { needRestart = append(needRestart, t.reload(next)...) })
		if err != nil {
			failed = append(failed, t.name)
		}
	}

	slices.Sort(needRestart)
	needRestart = slices.Compact(needRestart)
	a.noteLoaded(next, needRestart)

	if len(needRestart) > 0 {
		a.log.Warn("some changes take effect only after a restart", "keys", needRestart)
	}
	if len(failed) > 0 {
		a.noteRefused("an internal error left it incomplete in " + strings.Join(failed, ", "))
		a.log.Error("the reload is incomplete after an internal error", "tasks", failed)
		return Reloaded{}, fmt.Errorf("the reload is incomplete in %s: %w", strings.Join(failed, ", "), fault.ErrPanic)
	}

	warnings := a.logWarnings(next)
	a.log.Info("reloaded")
	return Reloaded{File: path, NeedRestart: needRestart, Warnings: warnings}, nil
}

func (a *Daemon) logWarnings(config *Config) (warnings []string) {
	for _, warning := range config.Warnings {
		a.log.Warn("the configuration has a likely mistake", "warning", warning.Error())
		warnings = append(warnings, warning.Error())
	}
	return warnings
}

func changedKeys(hasChanged map[string]bool) []string {
	var keys []string
	for key, changed := range hasChanged {
		if changed {
			keys = append(keys, key)
		}
	}
	return keys
}

func (a *Daemon) reloadAPI(next *Config) (needRestart []string) {
	a.api.SetClients(next.API.Clients)
	if err := a.api.RenewCertificate(); err != nil {
		a.log.Error("the old certificate stays", "error", err)
	}
	return nil
}
