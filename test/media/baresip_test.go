package media

import (
	"fmt"
	"os/exec"
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/rtpengine"
)

// baresip plays into its own source, so a tone that comes back was decrypted and encrypted by it.
// It is given no sound files, since its ringback would take that device.
const baresipConfig = `sip_listen %s
net_interface ` + carrierHost + `
module_path /usr/lib/baresip/modules
audio_source aubridge,echo
audio_player aubridge,echo
audio_alert aubridge,nowhere
audio_path %s
rtcp_enable yes
module g711.so
module aubridge.so
module srtp.so
module_app account.so
module_app menu.so
`

func TestBaresipAsAnSRTPOnlyCarrier(t *testing.T) {
	t.Parallel()
	relay := rtpengine.Start(t, rtpengine.Options{})
	edge, address := fmt.Sprint("127.0.0.1:", rig.FreePort(t)), fmt.Sprint(carrierHost, ":", rig.FreePort(t))
	desk := phone.New(t, phone.Options{Host: pbxHost, Server: edge, User: "201"})
	daemon := rig.StartDaemon(t, fmt.Sprintf("[edge]\nlisten = [\"udp:%s\"]\n[[pbx]]\naddress = \"sip:%s\"\n"+
		"[[trunk]]\nname = \"acme\"\ndomain = %q\n", edge, desk.Addr(), address)+secured+relay.Table())

	dir := t.TempDir()
	rig.WriteFile(t, dir, "config", fmt.Sprintf(baresipConfig, address, dir))
	rig.WriteFile(t, dir, "accounts", "<sip:15550100@"+address+">;regint=0;mediaenc=srtp-mand;answermode=auto;audio_codecs=PCMU\n")
	start := func(args ...string) *rig.Process {
		baresip := rig.Start(t, exec.Command(rig.Tool(t, "baresip"), append(args, "-f", dir)...))
		baresip.WaitFor(t, "baresip is ready")
		return baresip
	}
	baresip := start()

	converse := func(call *phone.Session, hertz int) {
		call.Say(hertz)
		call.WaitHears(t, hertz)
	}

	call := desk.Call(t, "15550100")
	converse(call, 440)
	baresip.WaitFor(t, "SRTP is Enabled")
	daemon.Restart(t)
	converse(call, 600)
	call.Hangup(t)

	baresip.Kill()
	start("-e", "/dial sip:201@"+edge)
	call = desk.Incoming(t)
	call.Answer(t)
	converse(call, 700)
	call.Hangup(t)

	relay.WaitSessions(t, 0)
	(&site{Daemon: daemon, t: t}).waitShows("records --json", `"srtp":true`, `"from_carrier":{"packets":`)
}
