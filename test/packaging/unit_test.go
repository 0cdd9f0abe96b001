// Package packaging tests what an operator installs and runs first: the units, init and drain.
// With the tag debian it also installs the .deb; `make test-package` runs that.
package packaging

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"pbxmate/test/rig"
)

func repositoryFile(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(rig.Root(t), name))
	rig.Must(t, err)
	return string(text)
}

func TestTheTemplateUnitDiffersOnlyInItsNames(t *testing.T) {
	asPlain := strings.NewReplacer("/%i.toml", "/pbxmate.toml", "pbxmate-%i", "pbxmate", "pbxmate %i", "pbxmate")
	template := repositoryFile(t, "systemd/pbxmate@.service")
	if asPlain.Replace(template) != repositoryFile(t, "systemd/pbxmate.service") {
		t.Error("the two units differ; make the same change in both")
	}
	if strings.Contains(template, "pbxmate.toml") || strings.Contains(template, "Directory=pbxmate\n") {
		t.Error("an instance shares a file or a folder with the plain unit")
	}
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"pbxmate.service", "pbxmate@.service"} {
		rig.WriteFile(t, dir, name, strings.ReplaceAll(repositoryFile(t, "systemd/"+name), "/usr/bin/pbxmate", rig.Binary(t)))
	}
	verify := exec.Command(rig.Tool(t, "systemd-analyze"), "verify", "--recursive-errors=no",
		dir+"/pbxmate.service", dir+"/pbxmate@two.service")
	if output, err := verify.CombinedOutput(); err != nil || len(output) > 0 {
		t.Errorf("systemd-analyze verify: %v\n%s", err, output)
	}
}

func TestTheDaemonKeepsSystemdInformed(t *testing.T) {
	dir := t.TempDir()
	systemd, err := net.ListenPacket("unixgram", filepath.Join(dir, "notify"))
	rig.Must(t, err)
	defer systemd.Close()

	config := fmt.Sprintf("state_dir = \"state\"\n[api]\nlisten = \"127.0.0.1:%d\"\n[edge]\nlisten = [\"udp:127.0.0.1:%d\"]\n",
		rig.FreePort(t), rig.FreePort(t))
	cmd := exec.Command(rig.Binary(t), "run", "-c", rig.WriteFile(t, dir, "pbxmate.toml", config))
	cmd.Env = append(os.Environ(), "NOTIFY_SOCKET="+systemd.LocalAddr().String(), "WATCHDOG_USEC=200000")
	daemon := rig.Start(t, cmd)

	expect := func(pattern string) {
		t.Helper()
		rig.Must(t, systemd.SetReadDeadline(time.Now().Add(time.Minute)))
		for buffer := make([]byte, 256); ; {
			size, _, err := systemd.ReadFrom(buffer)
			rig.Must(t, err)
			if regexp.MustCompile("^" + pattern + "$").Match(buffer[:size]) {
				return
			}
			if got := string(buffer[:size]); got != "WATCHDOG=1" {
				t.Fatalf("systemd was told %q, want %q", got, pattern)
			}
		}
	}
	expect("READY=1")
	expect("WATCHDOG=1")
	for _, text := range []string{config, "a file that is refused"} {
		rig.WriteFile(t, dir, "pbxmate.toml", text)
		daemon.Signal(syscall.SIGHUP)
		expect("RELOADING=1\nMONOTONIC_USEC=[0-9]+\n")
		expect("READY=1")
		expect("WATCHDOG=1")
	}

	daemon.Signal(syscall.SIGTERM)
	expect("STOPPING=1")
	rig.Must(t, daemon.Wait())
}
