package media

import (
	"fmt"
	"io"
	"os/exec"
	"strings"
	"testing"

	"pbxmate/sipedge/media/ng"
	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/rtpengine"
)

// baresip plays into its own source, so a tone that comes back was decrypted and encrypted by it.
const baresipConfig = `sip_listen %s
net_interface ` + carrierHost + `
module_path /usr/lib/baresip/modules
audio_source aubridge,echo
audio_player aubridge,echo
audio_alert aubridge,nowhere
rtcp_enable yes
module stdio.so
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
		"[[trunk]]\nname = \"acme\"\ndomain = %q\n", edge, desk.Addr(), address)+secured+"rtpengine_flags = [\"generate-RTCP\"]\n"+relay.Table())

	dir := t.TempDir()
	rig.WriteFile(t, dir, "config", fmt.Sprintf(baresipConfig, address))
	rig.WriteFile(t, dir, "accounts", "<sip:15550100@"+address+">;regint=0;mediaenc=srtp-mand;answermode=auto;audio_codecs=PCMU\n")
	command := exec.Command(rig.Tool(t, "baresip"), "-f", dir)
	command.Dir = dir
	keys, err := command.StdinPipe()
	rig.Must(t, err)
	baresip := rig.Start(t, command)
	baresip.WaitFor(t, "baresip is ready")

	converse := func(call *phone.Session, hertz int) {
		call.Say(hertz)
		call.WaitHears(t, hertz)
	}

	call := desk.Call(t, "15550100")
	converse(call, 440)
	baresip.WaitFor(t, "SRTP is Enabled")
	call.Hold(t)
	daemon.Restart(t)
	call.Resume(t)
	converse(call, 600)
	rig.Eventually(t, "rtpengine has a MOS from baresip's RTCP", func() bool {
		query := ng.NewCommand("query", 0)
		query.Text("call-id", call.ID())
		return strings.Contains(string(relay.Ask(t, query).Get("SSRC")), "average MOS")
	})
	call.Hangup(t)

	_, err = io.WriteString(keys, "/dial sip:201@"+edge+"\n")
	rig.Must(t, err)
	call = desk.Incoming(t)
	call.Answer(t)
	converse(call, 700)
	call.Hangup(t)

	relay.WaitSessions(t, 0)
	(&site{Daemon: daemon, t: t}).waitShows("records --json", `"srtp":true`, `"jitter_ms":`, `"mos":`)
}
