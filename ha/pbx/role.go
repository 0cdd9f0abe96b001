package pbx

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// These global variables last exactly as long as the FreeSWITCH process that they describe.
const (
	roleVariable     = "pbxmate_role"
	unloadedVariable = "pbxmate_unloaded" // the modules to load again, with commas between them

	roleMaster  = "master"
	roleStandby = "standby"
)

const (
	callCenter = "mod_callcenter"
	standbyOff = "sofia global standby off"
	// quietAgain is for a profile that was restarted, or a module that was loaded by hand.
	quietAgain = 2 * time.Second
)

// Role keeps a standby's FreeSWITCH from acting on the shared database, and wakes it for a master.
// It belongs to one goroutine.
type Role struct {
	freeswitch    *FreeSWITCH
	masterModules []string
	session       Session

	quietedAt time.Time
	quieted   []string // the profiles that ran then
}

// Role takes the modules that only a master runs.
func (f *FreeSWITCH) Role(masterModules []string) *Role {
	return &Role{freeswitch: f, masterModules: masterModules}
}

// Close ends its connection. The next call opens another.
func (r *Role) Close() {
	if r.session != nil {
		r.session.Close()
		r.session = nil
	}
}

// Quiet stops the pings, expiries, registrations and queues of a standby. Call it again and again.
func (r *Role) Quiet(ctx context.Context) error {
	role, err := r.global(ctx, roleVariable)
	if err != nil {
		return err
	}
	all, staying, err := r.profiles(ctx)
	if err != nil {
		return err
	}

	// Each round pauses the profiles that stay for a moment, so with those it is not repeated without cause.
	changed := role != roleStandby || !slices.Equal(all, r.quieted)
	if !changed && time.Since(r.quietedAt) < quietAgain {
		return nil
	}
	if changed || len(staying) == 0 {
		if err := r.pauseProfiles(ctx, staying); err != nil {
			return err
		}
	}

	r.quieted, r.quietedAt = all, time.Now()
	return r.unloadModules(ctx)
}

// Rest is for a standby that is not kept quiet. It only has the next Wake register the gateways.
func (r *Role) Rest(ctx context.Context) error {
	return r.run(ctx, "global_setvar "+roleVariable+"=")
}

// pauseProfiles spares those that stay with this node. Only a recovery ends the standby mode of a single
// profile, so that is done only for one that stores no calls, which it would take from the master.
func (r *Role) pauseProfiles(ctx context.Context, staying []string) error {
	if err := r.run(ctx, "global_setvar "+roleVariable+"="+roleStandby, "sofia global standby on"); err != nil {
		return err
	}
	if len(staying) == 0 {
		return nil
	}

	sofia, err := r.configuration(ctx, "sofia.conf")
	if err != nil {
		return err
	}
	for _, profile := range sofia.Profiles {
		tracks := profile.Settings.value("track-calls")
		if slices.Contains(staying, profile.Name) && (tracks == "" || tracks == "false") {
			err = errors.Join(err, r.run(ctx, "sofia profile "+profile.Name+" recover"))
		}
	}
	return err
}

func (r *Role) unloadModules(ctx context.Context) error {
	var failures error
	for _, module := range append([]string{callCenter}, r.masterModules...) {
		failures = errors.Join(failures, r.unload(ctx, module))
	}
	return failures
}

func (r *Role) unload(ctx context.Context, module string) error {
	loaded, err := r.api(ctx, "module_exists "+module)
	if loaded != "true" {
		return err
	}

	// A call center with a database of its own harms nobody, and would forget its agents' status.
	if !slices.Contains(r.masterModules, module) {
		config, err := r.configuration(ctx, "callcenter.conf")
		if config.Settings.value("odbc-dsn") == "" && !strings.Contains(config.Settings.value("dbname"), ":") {
			return err
		}
	}

	unloaded, err := r.unloaded(ctx)
	if err != nil {
		return err
	}
	if !slices.Contains(unloaded, module) {
		unloaded = append(unloaded, module)
	}
	return r.run(ctx, "global_setvar "+unloadedVariable+"="+strings.Join(unloaded, ","), "unload "+module)
}

// Wake undoes Quiet, and has the gateways register. It does that once for each promotion and each start
// of FreeSWITCH, and reports whether this was the time.
func (r *Role) Wake(ctx context.Context) (woke bool, err error) {
	// The address is here already, and a quiet profile answers 503, so no question goes first.
	if r.quieted != nil {
		if err := r.run(ctx, standbyOff); err != nil {
			return false, err
		}
		r.quieted = nil
	}

	role, err := r.global(ctx, roleVariable)
	if err != nil {
		return false, err
	}

	if role != roleMaster {
		if err := r.resumeProfiles(ctx); err != nil {
			return false, err
		}
	}
	return role != roleMaster, r.loadModules(ctx)
}

func (r *Role) resumeProfiles(ctx context.Context) error {
	all, _, err := r.profiles(ctx)
	if err != nil {
		return err
	}

	commands := []string{standbyOff}
	for _, name := range all {
		commands = append(commands, "sofia profile "+name+" register all")
	}

	// Until then a profile may yet start, and be in standby mode by its own settings.
	ready, err := r.api(ctx, "fsctl ready_check")
	if err != nil {
		return err
	}
	if ready == "true" && len(all) > 0 {
		commands = append(commands, "global_setvar "+roleVariable+"="+roleMaster)
	}
	return r.run(ctx, commands...)
}

func (r *Role) loadModules(ctx context.Context) error {
	unloaded, err := r.unloaded(ctx)
	if err != nil {
		return err
	}

	var failures error
	for _, module := range slices.Concat(unloaded, r.masterModules) {
		loaded, err := r.api(ctx, "module_exists "+module)
		if err == nil && loaded != "true" {
			err = r.run(ctx, "load "+module)
		}
		failures = errors.Join(failures, err)
	}
	if failures != nil || len(unloaded) == 0 {
		return failures
	}
	return r.run(ctx, "global_setvar "+unloadedVariable+"=")
}

func (r *Role) unloaded(ctx context.Context) ([]string, error) {
	list, err := r.global(ctx, unloadedVariable)
	return strings.Fields(strings.ReplaceAll(list, ",", " ")), err
}

// profiles lists those that run, and those of them whose calls do not move with the address.
func (r *Role) profiles(ctx context.Context) (all, staying []string, err error) {
	text, err := r.api(ctx, "sofia xmlstatus")
	for _, entry := range profileEntry.FindAllStringSubmatch(text, -1) {
		name, uri := entry[1], entry[2]
		all = append(all, name)
		if !r.freeswitch.moves(name, uri) {
			staying = append(staying, name)
		}
	}

	if len(staying) == len(all) { // it is behind a proxy that has the address
		staying = nil
	}
	slices.Sort(all)
	return slices.Compact(all), staying, err
}

// global adds a dot, since FreeSWITCH turns the empty answer for an unset variable into an error.
func (r *Role) global(ctx context.Context, name string) (string, error) {
	value, err := r.api(ctx, "eval ${"+name+"}.")
	return strings.TrimSuffix(value, "."), err
}

func (r *Role) run(ctx context.Context, commands ...string) error {
	for _, command := range commands {
		if _, err := r.api(ctx, command); err != nil {
			return err
		}
	}
	return nil
}

func (r *Role) api(ctx context.Context, command string) (string, error) {
	if r.session == nil {
		session, err := r.freeswitch.dial(ctx)
		if err != nil {
			return "", err
		}
		r.session = session
	}

	answer, err := r.session.API(ctx, command)
	if err != nil {
		r.Close()
		return "", fmt.Errorf("%s: %w", command, err)
	}
	return answer, nil
}
