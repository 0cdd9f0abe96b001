package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"pbxmate/agent/api"
)

var build struct {
	once   sync.Once
	output []byte
	err    error
}

// Binary brings bin/pbxmate up to date, once in each test run, and returns its path.
func Binary(t testing.TB) string {
	t.Helper()
	root := Root(t)
	path := filepath.Join(root, "bin", "pbxmate")
	build.once.Do(func() {
		// The lock keeps test packages that run at once from writing the file together.
		cmd := exec.Command("flock", "cmd", "go", "build", "-buildvcs=false", "-o", path, "./cmd/pbxmate")
		cmd.Dir = root
		build.output, build.err = cmd.CombinedOutput()
	})
	if build.err != nil {
		t.Fatalf("build pbxmate: %v\n%s", build.err, build.output)
	}
	return path
}

// Daemon is a running `pbxmate run`.
type Daemon struct {
	*Process
	ConfigPath string
	StateDir   string
	API        api.Settings
	Client     *api.Client

	binary string
}

// StartDaemon runs the daemon with these tables, and with a state_dir and an [api] of its own.
func StartDaemon(t testing.TB, tables string) *Daemon {
	t.Helper()
	return StartBuild(t, Binary(t), tables)
}

// StartBuild is StartDaemon for any build of pbxmate.
func StartBuild(t testing.TB, binary, tables string) *Daemon {
	t.Helper()
	dir := t.TempDir()
	a := &Daemon{
		ConfigPath: filepath.Join(dir, "pbxmate.toml"),
		StateDir:   filepath.Join(dir, "state"),
		API:        api.Settings{Listen: fmt.Sprintf("127.0.0.1:%d", FreePort(t)), Token: "test-token"},
		binary:     binary,
	}

	var err error
	a.Client, err = api.NewClient(a.API, a.StateDir)
	Must(t, err)

	a.Configure(t, tables)
	a.Restart(t)
	return a
}

// Configure rewrites the configuration file.
func (a *Daemon) Configure(t testing.TB, tables string) {
	t.Helper()
	head := fmt.Sprintf("state_dir = %q\n[api]\nlisten = %q\ntoken = %q\n",
		a.StateDir, a.API.Listen, a.API.Token.Reveal())
	Must(t, os.WriteFile(a.ConfigPath, []byte(head+tables), 0o600))
}

// Restart kills the daemon if it runs, starts it, and waits until it is ready.
func (a *Daemon) Restart(t testing.TB) {
	t.Helper()
	if a.Process != nil {
		a.Kill()
	}
	a.Process = Start(t, exec.Command(a.binary, "run", "--config", a.ConfigPath))
	a.WaitFor(t, "ready")
}

// Reload rewrites the file, sends SIGHUP, and waits until it was taken or refused.
func (a *Daemon) Reload(t testing.TB, tables string) {
	t.Helper()
	answers := func() int {
		log := a.Output()
		return strings.Count(log, "reloaded") + strings.Count(log, "reload refused")
	}
	before := answers()

	a.Configure(t, tables)
	a.Signal(syscall.SIGHUP)
	Eventually(t, "the reload is answered", func() bool { return answers() > before })
}

// Command runs a pbxmate command against this daemon, and returns what it printed.
func (a *Daemon) Command(t testing.TB, args ...string) (string, error) {
	t.Helper()
	output, err := exec.Command(a.binary, append([]string{"--config", a.ConfigPath}, args...)...).CombinedOutput()
	return string(output), err
}
