// Package sipp runs SIPp scenarios.
package sipp

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pbxmate/test/rig"
)

// Run is one SIPp process.
type Run struct {
	*rig.Process
	statsPath, errorsPath string
}

// Start plays a scenario from host:port.
func Start(t testing.TB, scenario, host string, port int, args ...string) *Run {
	t.Helper()
	scenario, err := filepath.Abs(scenario)
	rig.Must(t, err)

	dir := t.TempDir()
	r := &Run{statsPath: filepath.Join(dir, "stats.csv"), errorsPath: filepath.Join(dir, "errors.log")}
	cmd := exec.Command(rig.Tool(t, "sipp"), append([]string{
		"-sf", scenario, "-i", host, "-p", strconv.Itoa(port), "-ci", host, "-mi", host, "-buff_size", "4194304",
		"-nostdin", "-trace_stat", "-stf", r.statsPath, "-fd", "1", "-trace_err", "-error_file", r.errorsPath,
	}, args...)...)
	cmd.Dir = dir
	r.Process = rig.Start(t, cmd)

	rig.Eventually(t, "SIPp starts", func() bool {
		stats, _ := os.ReadFile(r.statsPath)
		return len(stats) > 0 || r.Exited()
	})
	return r
}

// Counter is the latest value in a column of SIPp's statistics, such as "SuccessfulCall(C)".
func (r *Run) Counter(name string) int {
	text, _ := os.ReadFile(r.statsPath)
	lines := strings.Split(string(text), "\n") // the last is empty or unfinished
	if len(lines) < 3 {
		return 0
	}

	column := slices.Index(strings.Split(lines[0], ";"), name)
	value, _ := strconv.Atoi(strings.Split(lines[len(lines)-2], ";")[column])
	return value
}

// Errors is the start of what SIPp has complained of.
func (r *Run) Errors() string {
	text, _ := os.ReadFile(r.errorsPath)
	return string(text[:min(len(text), 3000)])
}

// Completed waits for SIPp to exit, and counts the calls that reached the end of the scenario.
func (r *Run) Completed() int {
	_ = r.Wait() // it fails when any call did
	return r.Counter("SuccessfulCall(C)")
}
