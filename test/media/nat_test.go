package media

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/netns"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/rtpengine"
)

// FreeSWITCH knows nothing of the NAT, so that its SDP names an address that the carrier cannot reach.
// SIP has a forwarded port, and RTP gets ports at random.
const natRules = `add table ip nat {
	chain in { type nat hook prerouting priority dstnat; ip daddr 198.51.100.7 udp dport 5080 dnat to 10.0.0.20; };
	chain out { type nat hook postrouting priority srcnat;
		ip saddr 10.0.0.20 udp sport 5080 snat to 198.51.100.7:5080;
		ip saddr 10.0.0.0/24 meta l4proto udp snat to 198.51.100.7:40000-40999 random; };
}`

const officeDialplan = `
<extension name="desks"><condition field="destination_number" expression="^20\d$">
	<action application="bridge" data="user/${destination_number}@office.test"/></condition></extension>
<extension name="out"><condition>
	<action application="bridge" data="sofia/external/${destination_number}@198.51.100.10:5070"/></condition></extension>`

func TestFreeSWITCHBehindANAT(t *testing.T) {
	freeswitch.Binary(t)
	t.Parallel()
	network := netns.New(t)
	router := network.Host(t, "router", "10.0.0.1/24", "198.51.100.7/24")
	office := network.Host(t, "office", "10.0.0.20/24")
	border := network.Host(t, "border", "198.51.100.10/24")
	outside := network.Host(t, "carrier", "198.51.100.1/24")
	router.Run(t, "sh", "-c", `cd /proc/sys/net/ipv4
		echo 1 > ip_forward
		echo 0 | tee conf/all/send_redirects conf/eth0/send_redirects`)
	router.Run(t, rig.Tool(t, "nft"), natRules)
	office.IP(t, "route add default via 10.0.0.1")

	relay := rtpengine.Start(t, rtpengine.Options{Namespace: border.Namespace, Interfaces: []string{"198.51.100.10"}})
	onBorder := rig.WriteFile(t, t.TempDir(), "pbxmate", "#!/bin/sh\nexec "+strings.Join(border.Command(rig.Binary(t)).Args, " ")+` "$@"`)
	rig.Must(t, os.Chmod(onBorder, 0o700))
	daemon := rig.StartBuild(t, onBorder, `[edge]
listen = ["udp:198.51.100.10:5070"]
[[pbx]]
address = "sip:198.51.100.7:5080"
[[trunk]]
name = "acme"
domain = "198.51.100.1"
`+relayed+relay.Table())

	pbx := freeswitch.Start(t, freeswitch.Options{
		Namespace: office.Namespace, Host: "10.0.0.20", ExternalPort: 5080,
		Users: map[string][]string{"office.test": {"201", "202"}}, Dialplan: officeDialplan, PublicDialplan: officeDialplan,
		Globals: map[string]string{"hold_music": "tone_stream://%(10000,0,1200);loops=-1"},
		Profile: freeswitch.Params{"rtcp-audio-interval-msec": "1000", "hold-music": "tone_stream://%(10000,0,1200);loops=-1"},
	})
	var desks [2]*phone.Phone
	for i := range desks {
		desks[i] = phone.New(t, phone.Options{
			Namespace: office.Namespace, Host: "10.0.0.20", Server: pbx.Internal(), Domain: "office.test",
			User: fmt.Sprint(201 + i), Password: freeswitch.Password, Tone: 500 + 100*i,
		})
		desks[i].Register(t)
	}
	carrier := phone.New(t, phone.Options{
		Namespace: outside.Namespace, Host: "198.51.100.1", Port: 5060, Server: "198.51.100.10:5070", User: "15550100", Tone: 900,
	})

	for _, outbound := range []bool{true, false} {
		var near, far *phone.Session
		if outbound {
			near = desks[0].Dial(t, "15550100")
			far = carrier.Incoming(t)
			far.Answer(t)
			near.WaitAnswered(t)
		} else {
			far = carrier.Dial(t, "201")
			near = desks[0].Incoming(t)
			near.Answer(t)
			far.WaitAnswered(t)
		}
		converse := func(hertz int) {
			t.Helper()
			near.WaitHears(t, 900)
			far.WaitHears(t, hertz)
		}
		converse(500)

		near.Hold(t)
		far.WaitHears(t, 1200)
		near.Resume(t)
		converse(500)

		far.Hold(t)
		daemon.Restart(t)
		far.Resume(t)
		converse(500)

		near.Transfer(t, "202")
		near = desks[1].Incoming(t)
		near.Answer(t)
		converse(600)

		daemon.Kill()
		converse(600)
		daemon.Restart(t)
		relay.WaitSessions(t, 1)

		near.Hangup(t)
		far.WaitEnded(t)
		relay.WaitSessions(t, 0)
	}

	records := (&site{Daemon: daemon, t: t}).waitShows("records --json", `"from_pbx":{"packets":`)
	if strings.Contains(records, "one_way") {
		t.Errorf("a call is marked as one-way:\n%s", records)
	}
}
