// Package baresip runs a real softphone that answers every call, and says back what it hears.
package baresip

import (
	"cmp"
	"fmt"
	"os/exec"
	"testing"

	"pbxmate/test/rig"
)

// Options describe its one account.
type Options struct {
	Namespace string // a network namespace to run in
	Listen    string // host:port
	Server    string // host:port
	Transport string // "udp" or "tcp"
	User      string
	Domain    string
	Password  string
	SRTP      bool
	Codec     string // default PCMU
	Dial      string // a number to call at once
}

// Without sound files it plays no ringback, which would take the device of the echo.
const config = `sip_listen %s
net_interface eth0
audio_source aubridge,echo
audio_player aubridge,echo
audio_alert aubridge,alert
audio_path /nonexistent
module_path /usr/lib/baresip/modules
module g711.so
module aubridge.so
module srtp.so
module_tmp account.so
module_app menu.so
`

// Start returns when it has registered.
func Start(t testing.TB, options Options) *rig.Process {
	t.Helper()
	account := fmt.Sprintf(`<sip:%s@%s;transport=%s>;auth_pass=%s;outbound="sip:%s;transport=%[3]s";answermode=auto;audio_codecs=%[6]s`,
		options.User, options.Domain, options.Transport, options.Password, options.Server, cmp.Or(options.Codec, "PCMU"))
	if options.SRTP {
		account += ";mediaenc=srtp-mand"
	}

	dir := t.TempDir()
	rig.WriteFile(t, dir, "config", fmt.Sprintf(config, options.Listen))
	rig.WriteFile(t, dir, "accounts", account+"\n")
	args := []string{"netns", "exec", options.Namespace, "stdbuf", "-oL", rig.Tool(t, "baresip"), "-4", "-f", dir}
	if options.Dial != "" {
		args = append(args, "-e", "/dial "+options.Dial)
	}

	process := rig.Start(t, exec.Command(rig.Tool(t, "ip"), args...))
	process.WaitFor(t, "200 OK")
	return process
}
