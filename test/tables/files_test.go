package tables

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pbxmate/test/rig"
)

const oneTrunk = "[[trunk]]\nname = 'acme'\ndomain = 'acme.test'\n"

func TestReloadTellsWhatCameOfIt(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "")

	e.Configure(t, e.head+oneTrunk+"register = yes\n")
	e.runFails(t, "reload", "the old configuration stays")
	e.runFails(t, "reload", "register: the value cannot be read; write true or false")
	equal(t, "after a refusal", e.names(t), "")

	e.Configure(t, e.head+oneTrunk+"username = 'acct '\n[log]\nformat = 'json'\n")
	e.run(t, "reload", "has reloaded "+e.ConfigPath, "only after a restart: log.format", "ends with a space")
	equal(t, "after a reload", e.names(t), "acme")
	e.WaitFor(t, "ends with a space")

	e.Kill()
	e.runFails(t, "reload", "nothing was reloaded")
}

func TestCheckTakesAFileAndWarns(t *testing.T) {
	t.Parallel()
	path := rig.WriteFile(t, t.TempDir(), "a.toml",
		"[edge]\nlisten = ['udp:127.0.0.1:5070']\n"+oneTrunk+"[[route]]\nprefix = '1NXX'\ntrunks = ['acme']\n")
	output, err := exec.Command(rig.Binary(t), "check", path).CombinedOutput()
	rig.Must(t, err)
	contains(t, string(output), "warning: "+path+":7: route[1].prefix", "is valid")

	flag, err := exec.Command(rig.Binary(t), "--version").Output()
	rig.Must(t, err)
	command, _ := exec.Command(rig.Binary(t), "version").Output()
	equal(t, "--version", string(flag), string(command))
}

func TestCheckWarnsOfWhatIsLessSafeThanItLooks(t *testing.T) {
	t.Parallel()
	path := rig.WriteFile(t, t.TempDir(), "a.toml", "[edge]\nlisten = ['udp:127.0.0.1:5070']\n"+
		oneTrunk+"gateways = ['sip:acme.test?transport=tls']\n"+
		"[[api.client]]\nname = 'a'\ntoken = '...'\nscopes = ['read']\ndomains = []\n")

	output, err := exec.Command(rig.Binary(t), "check", path).CombinedOutput()
	rig.Must(t, err)
	contains(t, string(output), "write ;transport=tls", "is a placeholder", "means every tenant", "is valid")
}

func TestAHugeFileIsRefusedWithLittleMemory(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	rig.Must(t, os.Truncate(rig.WriteFile(t, dir, "huge", ""), 2<<30))
	const edge = "[edge]\nlisten = ['udp:127.0.0.1:5070']\n"
	rig.WriteFile(t, dir, "plain.toml", edge)
	for name, keys := range map[string]string{
		"secret": "secret_file = 'huge'", "ca": "tls_ca = 'huge'", "key": "tls_certificate = 'huge'\ntls_key = 'huge'",
	} {
		rig.WriteFile(t, dir, name+".toml", edge+keys)
	}

	for _, command := range []string{
		"check huge", "status -c huge", "init -c huge", "check secret.toml", "check ca.toml", "check key.toml",
		"rule test -c plain.toml huge", "rule test -c plain.toml - <huge", "import freeswitch huge", "doctor --peer huge",
	} {
		cmd := exec.Command("sh", "-c", `ulimit -v 2000000; "$0" `+command, rig.Binary(t))
		cmd.Dir = dir
		if output, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(output), "is too large") {
			t.Errorf("%s: %v\n%.300s", command, err, output)
		}
	}
}

func TestADamagedEdgeSecretIsNoticed(t *testing.T) {
	t.Parallel()
	e := rig.StartDaemon(t, "")
	e.Configure(t, fmt.Sprintf("[edge]\nlisten = ['udp:127.0.0.1:%d']\n", rig.FreePort(t)))
	rig.Must(t, os.WriteFile(filepath.Join(e.StateDir, "edge-secret"), []byte("CUTSHORT"), 0o600))
	e.Restart(t)
	e.WaitFor(t, "edge-secret is damaged")

	output, _ := e.Command(t, "doctor")
	contains(t, output, "edge-secret is damaged", "delete it")
}
