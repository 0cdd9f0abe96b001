package soak

import (
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"

	"pbxmate/agent"
	"pbxmate/agent/api"
	"pbxmate/esl"
	"pbxmate/esl/parking"
	"pbxmate/esl/recording"
	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/sipp"
)

const (
	edgeAddress = "127.0.0.1:5070"
	pbxHost     = "127.0.0.2"
)

// site is a daemon with every part on. SIPp calls out through it, and a phone calls in to FreeSWITCH.
type site struct {
	daemon       *rig.Daemon
	fs           *freeswitch.Server
	caller, desk *phone.Phone
}

// makeLAN gives [ha] an interface. It refuses to touch a network that is in use.
func makeLAN(b *testing.B) {
	devices, _ := net.Interfaces()
	if len(devices) == 0 || devices[0].Flags&net.FlagUp != 0 {
		b.Fatal("this needs a new network namespace; run it with `make soak`")
	}

	ip := exec.Command(rig.Tool(b, "ip"), "-batch", "-")
	ip.Stdin = strings.NewReader(`link set lo up
link add lan type veth peer name other
address add 10.77.0.11/24 dev lan
link set lan up
link set other up
`)
	rig.Must(b, ip.Run())
}

func startSite(b *testing.B) *site {
	freeswitch.Binary(b)
	makeLAN(b)

	s := &site{fs: freeswitch.Start(b, freeswitch.Options{
		Host:  "127.0.0.5",
		Users: map[string][]string{"127.0.0.5": {"201", "202"}},
		Core:  freeswitch.Params{"loglevel": "warning"},
		PublicDialplan: `<extension name="in"><condition><action application="set" data="domain_name=127.0.0.5"/>
			<action application="transfer" data="201 XML default"/></condition></extension>`,
	})}
	s.caller = phone.New(b, phone.Options{Host: "127.0.0.4", Server: edgeAddress, User: "5550100"})
	s.desk = phone.New(b, phone.Options{
		Server: s.fs.Internal(), Domain: "127.0.0.5", User: "201", Password: freeswitch.Password,
	})
	sipp.Start(b, "../call/carrier.xml", "127.0.0.3", 5060, "-aa")

	s.daemon = rig.StartDaemon(b, s.tables(0))
	hooks, err := s.daemon.Command(b, "dialplan")
	rig.Must(b, err)
	s.fs.Dialplan = fmt.Sprintf(`
		<X-PRE-PROCESS cmd="include" data=%q/>
		<extension name="desk"><condition>
		<action application="record_session" data="%s/call.wav"/><action application="bridge" data="user/201@127.0.0.5"/>
		</condition></extension>`, rig.WriteFile(b, s.fs.Dir, "pbxmate.xml", hooks), s.fs.Dir)
	s.restartFreeSWITCH(b)
	return s
}

// tables differ with each reload: a trunk, a route and a rule come and go.
func (s *site) tables(reload int) string {
	return s.fs.Table() + fmt.Sprintf(`
[caller_id]
[recording]
[parking]
slots = ["*771-*779"]
music = "silence_stream://-1"
ring_time = "%[1]ds"

[ha]
interface = "lan"
addresses = ["10.77.0.10/24"]
router_id = 15
witnesses = []

[edge]
listen = ["udp:`+edgeAddress+`"]
dialog_timeout = "30s"

[[pbx]]
name = "freeswitch"
address = "sip:%[3]s"
[[pbx]]
address = "sip:`+pbxHost+`:5060"
[[inbound]]
pbxs = ["freeswitch"]

[[trunk]]
name = "out"
domain = "carrier.test"
gateways = ["sip:127.0.0.3:5060"]
username = "acct"
password = "s3cret"
max_calls = 5000
[[trunk]]
name = "in"
domain = "%[4]s"
[[trunk]]
name = "passing-%[2]d"
domain = "127.0.0.5"
gateways = ["sip:%[5]s"]
username = "202"
password = %[6]q
register = true
probe_interval = "1s"

[[route]]
trunks = ["out"]
[[route]]
prefix = "9%[2]d"
trunks = ["passing-%[2]d"]

[[rule]]
on = "outbound"
set_headers = { "X-Reload" = "%[2]d $fU" }
`, 10+reload%2, reload, s.fs.External(), s.caller.Addr(), s.fs.Internal(), freeswitch.Password)
}

func (s *site) status(b *testing.B) agent.Status {
	status, err := api.Get[agent.Status](b.Context(), s.daemon.Client, "/v1/status")
	rig.Must(b, err)
	return status
}

func (s *site) restartFreeSWITCH(b *testing.B) {
	before := s.status(b).FreeSWITCH.Connects
	s.fs.Restart(b)
	s.desk.Register(b)
	rig.Eventually(b, "the daemon connects again", func() bool { return s.status(b).FreeSWITCH.Connects > before })
}

// maskAndPark takes an inbound call through the features, and leaves it parked.
func (s *site) maskAndPark(b *testing.B) *phone.Session {
	call := s.caller.Dial(b, "201")
	desk := s.desk.Incoming(b)
	desk.Answer(b)
	call.WaitHears(b, s.desk.Tone)

	target := esl.Target{Call: desk.ID()}
	for _, path := range []string{"/v1/recording/mask", "/v1/recording/unmask"} {
		rig.Eventually(b, path+" works", func() bool { // not while a reload reconnects
			_, err := api.Post[recording.Result](b.Context(), s.daemon.Client, path, recording.Request{Target: target})
			return err == nil
		})
	}

	park := parking.Request{Target: esl.Target{Call: call.ID()}}
	_, err := api.Post[parking.Slot](b.Context(), s.daemon.Client, "/v1/parking/park", park)
	rig.Must(b, err)
	desk.WaitEnded(b)
	return call
}

func (s *site) awaitIdle(b *testing.B) {
	rig.Eventually(b, "no call, dialog or leg is left", func() bool {
		status := s.status(b)
		return status.Edge.CallCount == 0 && status.Edge.Dialogs == 0 && status.FreeSWITCH.Legs == 0
	})
}
