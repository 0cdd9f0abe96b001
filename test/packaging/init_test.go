package packaging

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"pbxmate/agent"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
)

func runInit(t *testing.T, path, input string, args ...string) (string, error) {
	t.Helper()
	cmd := exec.Command(rig.Binary(t), append([]string{"init", "-c", path}, args...)...)
	cmd.Stdin = strings.NewReader(input)
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func mustInit(t *testing.T, path, input string, args ...string) (string, *agent.Config) {
	t.Helper()
	output, err := runInit(t, path, input, args...)
	if err != nil {
		t.Fatalf("init: %v\n%s", err, output)
	}
	config, err := agent.LoadConfig(path)
	rig.Must(t, err)
	return output, config
}

func TestThePackagedConfigurationLoadsAsItIsAndUncommented(t *testing.T) {
	text := repositoryFile(t, "packaging/pbxmate.toml")
	config, err := agent.LoadConfig(rig.WriteFile(t, t.TempDir(), "a.toml", text))
	rig.Must(t, err)
	if config.Edge != nil || config.HA != nil || config.FreeSWITCH != nil {
		t.Error("a part runs before anyone has configured it")
	}

	uncommented := regexp.MustCompile(`(?m)^#(\S)`).ReplaceAllString(text, "$1")
	config, err = agent.LoadConfig(rig.WriteFile(t, t.TempDir(), "b.toml", uncommented))
	rig.Must(t, err)
	if config.Edge == nil || config.HA == nil || config.FreeSWITCH == nil {
		t.Error("a part has no example")
	}
}

func TestInitAsksAndReplacesOnlyWhatHasNoSettings(t *testing.T) {
	const password = ` a"b\c #${x} ü`
	dir := t.TempDir()
	path := rig.WriteFile(t, dir, "pbxmate.toml", repositoryFile(t, "packaging/pbxmate.toml"))
	output, config := mustInit(t, path, "sip.acme.example\r\nacct\r\n"+password+"\r\n\r\n127.0.0.1\r\nKamailio\r\n\r\n999, 112\r\n")
	trunk := config.Trunks[0]
	got := fmt.Sprintln(trunk.Domain, trunk.Username, trunk.Register,
		config.Edge.Listen, config.PBXs[0].Address, config.Routes[1].Prefixes, config.Routes[1].Emergency)
	want := "sip.acme.example acct true [udp:127.0.0.1:5070] sip:127.0.0.1:5060 [999 112] true\n"
	if got != want || trunk.Password != password {
		t.Errorf("got %s with the password %q, want %s", got, trunk.Password.Reveal(), want)
	}
	if info, _ := os.Stat(path); info.Mode().Perm() != 0o600 || strings.Contains(output, password) {
		t.Errorf("the password is exposed: mode %v, output:\n%s", info.Mode(), output)
	}

	first, _ := os.ReadFile(path)
	flags := []string{"--domain", "other.example", "--listen", "[::1]:5072", "--pbx-kind", "kamailio"}
	output, err := runInit(t, path, "", flags...)
	if err == nil || !strings.Contains(output, "--force") {
		t.Errorf("a second init: %v\n%s", err, output)
	}
	mustInit(t, path, "", append(flags, "--force")...)
	copies, _ := filepath.Glob(path + ".*")
	if len(copies) != 1 {
		t.Fatalf("copies: %v", copies)
	}
	if kept, _ := os.ReadFile(copies[0]); string(kept) != string(first) {
		t.Errorf("the copy holds:\n%s", kept)
	}

	_, second := mustInit(t, dir+"/two.toml", "", flags...)
	if second.API.SameServer(config.API) || second.StateDir == config.StateDir {
		t.Errorf("two instances share %s or %s", second.API.Listen, second.StateDir)
	}
}

func TestInitAsksAgainAfterAMistake(t *testing.T) {
	answers := []string{
		"", "https://acme.example/", "“sip.acme.example” ", "acct", "", "secret", "maybe", "N", "here", "127.0.0.1",
		"Asterisk", "FusionPBX", "127.0.0.1:5070", "a b", "127.0.0.1", "9XX", "999; 112",
	}
	output, config := mustInit(t, filepath.Join(t.TempDir(), "pbxmate.toml"), strings.Join(answers, "\n"))
	trunk := config.Trunks[0]
	got := fmt.Sprintln(trunk.Domain, trunk.Password.Reveal(), trunk.Register, trunk.ProbeInterval,
		config.PBXs[0].Address, config.Routes[1].Prefixes)
	if want := "sip.acme.example secret false 30s sip:127.0.0.1:5080 [999 112]\n"; got != want {
		t.Errorf("got %s, want %s after:\n%s", got, want, output)
	}
	rig.WantText(t, output, "answer yes or no", "is not a known PBX", "is where pbxmate listens", "sofia/gateway/pbxmate")
}

func TestInitNamesAMistakeAndWritesNothing(t *testing.T) {
	for flags, want := range map[string]string{
		"":                                               "input ended",
		"--domain a_b/c":                                 "domain",
		"--domain a.test --username u":                   "--password-file",
		"--domain a.test --password-file -":              "--username",
		"--domain a.test --listen 0.0.0.0":               "--listen",
		"--domain a.test --pbx-kind other":               "freeswitch or kamailio",
		"--domain a.test --emergency ^11[2]":             "not part of a number",
		"--domain a.test --freeswitch-conf /nonexistent": "event_socket.conf",
	} {
		path := filepath.Join(t.TempDir(), "pbxmate.toml")
		output, err := runInit(t, path, "", strings.Fields("--listen 127.0.0.1 "+flags)...)
		if _, missing := os.Stat(path); err == nil || missing == nil || !strings.Contains(output, want) {
			t.Errorf("init %s: %v, want an error with %q and no file:\n%s", flags, err, want, output)
		}
	}
}

func TestInitReadsTheEventSocketSettings(t *testing.T) {
	dir := t.TempDir()
	rig.WriteFile(t, dir, "vars.xml", `<?xml version="1.0" encoding="Windows-1252"?><include><!-- a -- b -->
		<X-PRE-PROCESS cmd="set" data="word=a&amp;b=c"/><X-PRE-PROCESS cmd="set" data="secret=$${word}!"/></include>`)
	rig.WriteFile(t, dir, "autoload_configs/event_socket.conf.xml", `<configuration name="event_socket.conf"><settings>
		<param name="listen-ip" value="::"/><param value='8022' name='listen-port'/>
		<param name="password" value="$${secret}"/><!--<param name="password" value="old"/>--></settings></configuration>`)
	_, config := mustInit(t, dir+"/pbxmate.toml", "", "--domain", "a.test", "--listen", "127.0.0.1", "--freeswitch-conf", dir)
	if got := config.FreeSWITCH; got.Address != "127.0.0.1:8022" || got.Password != "a&b=c!" {
		t.Errorf("got %s with %q", got.Address, got.Password.Reveal())
	}
}

// initAndRun runs the daemon on the file that init writes, and returns the piece of init's output that matches.
func initAndRun(t *testing.T, carrier *phone.Phone, args ...string) (piece func(pattern string) string) {
	path := filepath.Join(t.TempDir(), "pbxmate.toml")
	output, config := mustInit(t, path, "",
		append(args, "--domain", carrier.Addr(), "--listen", fmt.Sprint("127.0.0.1:", rig.FreePort(t)))...)
	text, _ := os.ReadFile(path)
	onFreePort := strings.Replace(string(text), config.API.Listen, fmt.Sprint("127.0.0.1:", rig.FreePort(t)), 1)
	rig.Must(t, os.WriteFile(path, []byte(onFreePort), 0o600))
	rig.Start(t, exec.Command(rig.Binary(t), "run", "-c", path)).WaitFor(t, "ready")
	return func(pattern string) string { return regexp.MustCompile("(?s)" + pattern).FindString(output) }
}

func TestTheGatewayThatInitPrintsCarriesACall(t *testing.T) {
	fs := freeswitch.Start(t, freeswitch.Options{Users: map[string][]string{"a.test": {"201"}}})
	carrier := phone.New(t, phone.Options{Host: "127.0.0.3", Tone: 900})
	piece := initAndRun(t, carrier, "--pbx", fs.External(), "--freeswitch-conf", fs.Dir)
	fs.Gateways = piece("<gateway .*</gateway>")
	fs.Dialplan = `<extension name="out"><condition>` + piece("<action .*?/>") + `</condition></extension>`
	fs.Reload(t)
	fs.API(t, "sofia profile external rescan")

	desk := phone.New(t, phone.Options{Server: fs.Internal(), Domain: "a.test", User: "201", Password: freeswitch.Password})
	call := connect(t, desk, carrier, "5550100")
	call.WaitHears(t, 900)
	call.Hangup(t)
}

func TestTheKamailioLinesThatInitPrintsCarryACall(t *testing.T) {
	address := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	carrier := phone.New(t, phone.Options{Host: "127.0.0.3", Mute: true})
	piece := initAndRun(t, carrier, "--pbx", address, "--pbx-kind", "kamailio")
	dir := t.TempDir()
	script := rig.WriteFile(t, dir, "kamailio.cfg", `children=1
dns=no
rev_dns=no
auto_aliases=no
loadmodule "tm"
loadmodule "sl"
loadmodule "rr"
loadmodule "pv"
request_route {
    if (loose_route()) { t_relay(); exit; }
    record_route();
    route(PBXMATE);
}
`+piece(`route\[PBXMATE\].*\n}\n`))
	rig.StartKamailio(t, script, "-T", "-l", "udp:"+address).WaitFor(t, "Listening on")
	connect(t, phone.New(t, phone.Options{Host: "127.0.0.2", Server: address, Mute: true}), carrier, "5550100").Hangup(t)
}
