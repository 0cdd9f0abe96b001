package trunk

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"text/template"

	"pbxmate/test/rig"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
	"pbxmate/test/rig/sipp"
)

// eachWay runs a call in both directions, hung up by either side.
func eachWay(t *testing.T, run func(t *testing.T, outbound, pbxHangsUp bool)) {
	for _, outbound := range []bool{true, false} {
		for _, pbxHangsUp := range []bool{true, false} {
			t.Run(fmt.Sprintf("outbound=%v,pbxHangsUp=%v", outbound, pbxHangsUp), func(t *testing.T) { run(t, outbound, pbxHangsUp) })
		}
	}
}

func TestSIPpThroughKamailio(t *testing.T) {
	type offer struct {
		CSeq      int
		Direction string
	}
	scenario := template.Must(template.ParseFiles("testdata/pbx.xml.tmpl"))
	links := []link{
		plainLink,
		{"tcp", "SHA-256", false},
		{"tls", "MD5", false},
		{"udp", "SHA-256", true},
		{"tls", "MD5", true},
	}
	for _, l := range links {
		t.Run(fmt.Sprint(l), func(t *testing.T) {
			t.Parallel()
			port := rig.FreePort(t)
			s := newSite(t, l, port, "")
			eachWay(t, func(t *testing.T, outbound, pbxHangsUp bool) {
				dir := t.TempDir()
				resumed := filepath.Join(dir, "resumed")
				var text strings.Builder
				rig.Must(t, scenario.Execute(&text, struct {
					Outbound, HangsUp bool
					Offers            []offer
					Answers           []string
					Resumed           string
				}{outbound, pbxHangsUp, []offer{{2, "sendonly"}, {3, "sendrecv"}}, []string{"recvonly", "sendrecv"}, resumed}))
				pbx := sipp.Start(t, rig.WriteFile(t, dir, "pbx.xml", text.String()), pbxHost, port,
					"-m", "1", "-rtp_echo", "-mp", strconv.Itoa(rig.FreePort(t)), "-timeout", "60", s.edge)

				var call *phone.Session
				if outbound {
					call = s.outside.Incoming(t)
					call.Answer(t)
					rig.WantText(t, call.Invite.Header("From"), "<sip:acct@carrier.test>")
				} else {
					call = s.outside.Call(t, "15550199")
				}
				rig.Eventually(t, "the PBX has held and resumed", func() bool { _, err := os.Stat(resumed); return err == nil })
				call.WaitHears(t, s.outside.Tone) // SIPp echoes it
				status, _ := s.Command(t, "status")
				rig.WantText(t, status, "registered", "Calls: 1", "answered")
				call.Hold(t)
				call.Resume(t)
				if !pbxHangsUp {
					call.Hangup(t)
				}
				call.WaitEnded(t)
				completed := pbx.Completed()
				if completed != 1 || call.Reinvites() != 2 {
					t.Errorf("SIPp did not finish, or the phone saw %d re-INVITEs", call.Reinvites())
				}
				s.waitCalls(t, 0)
			})
			rig.WantText(t, s.kamailio.Output(), "authenticated REGISTER over "+l.transport, "authenticated BYE over "+l.transport)
		})
	}
}

func TestFreeSWITCHThroughKamailio(t *testing.T) {
	freeswitch.Binary(t)
	fs := freeswitch.Start(t, freeswitch.Options{
		Host: pbxHost, Users: map[string][]string{"pbx.test": {"201"}},
		PublicDialplan: `<extension name="in"><condition field="destination_number" expression="^15550199$">
			<action application="bridge" data="user/201@pbx.test"/></condition></extension>`,
	})
	s := newSite(t, plainLink, fs.ExternalPort, fs.Table())
	fs.Dialplan = `<extension name="out"><condition field="destination_number" expression="^(1555\d+)$">
		<action application="bridge" data="sofia/external/$1@` + s.edge + `"/></condition></extension>`
	fs.Reload(t)
	desk := phone.New(t, phone.Options{Server: fs.Internal(), Domain: "pbx.test", User: "201", Password: freeswitch.Password})
	desk.Register(t)

	eachWay(t, func(t *testing.T, outbound, pbxHangsUp bool) {
		var near, far *phone.Session
		if outbound {
			near = desk.Dial(t, "15550100")
			far = s.outside.Incoming(t)
			far.Answer(t)
			near.WaitAnswered(t)
		} else {
			far = s.outside.Dial(t, "15550199")
			near = desk.Incoming(t)
			near.Answer(t)
			far.WaitAnswered(t)
		}
		talk := func() {
			near.WaitHears(t, s.outside.Tone)
			far.WaitHears(t, desk.Tone)
		}
		talk()
		status, _ := s.Command(t, "status")
		rig.WantText(t, status, "registered", "Calls: 1", "answered", "FreeSWITCH")

		// FreeSWITCH keeps a phone's hold to itself, so its own leg to the trunk is held by command.
		leg := ""
		rig.Eventually(t, "the leg is listed", func() bool { // FreeSWITCH writes that table late
			for line := range strings.SplitSeq(fs.API(t, "show channels"), "\n") {
				if strings.Contains(line, "sofia/external/") {
					leg, _, _ = strings.Cut(line, ",")
				}
			}
			return leg != ""
		})
		for i, command := range []string{"uuid_hold " + leg, "uuid_hold off " + leg} {
			ready := strings.Count(fs.Log(), "entering state [ready]")
			fs.API(t, command)
			rig.Eventually(t, "the re-INVITE arrives", func() bool { return far.Reinvites() > i })
			rig.Eventually(t, "FreeSWITCH has its answer", func() bool {
				return strings.Count(fs.Log(), "entering state [ready]") > ready
			})
		}
		talk()
		far.Hold(t)
		far.Resume(t)
		talk()
		if pbxHangsUp {
			near.Hangup(t)
		} else {
			far.Hangup(t)
		}
		near.WaitEnded(t)
		far.WaitEnded(t)
		s.waitCalls(t, 0)
		rig.Eventually(t, "no leg is listed", func() bool { return !strings.Contains(fs.API(t, "show channels"), "sofia/") })
	})
}

func TestCallSurvivesKillAndMovesToAnotherNode(t *testing.T) {
	t.Parallel()
	for _, l := range []link{plainLink, {"tls", "MD5", false}} {
		port := rig.FreePort(t)
		s := newSite(t, l, port, "")
		pbx := phone.New(t, phone.Options{Host: pbxHost, Port: port, Server: s.edge, User: "201"})
		restart := func() { s.Restart(t) } // under this test, which outlives each call's
		eachWay(t, func(t *testing.T, outbound, pbxHangsUp bool) {
			caller, callee := s.outside, pbx
			if outbound {
				caller, callee = callee, caller
			}
			near := caller.Dial(t, "15550100")
			far := callee.Incoming(t)
			far.Answer(t)
			near.WaitAnswered(t)
			if !outbound {
				near, far = far, near
			}
			for i, step := range []func(testing.TB){near.Hold, near.Resume, far.Hold, far.Resume} {
				s.Kill()
				if i == 1 {
					s.StateDir = t.TempDir() // another node has only the secret
					s.Configure(t, s.tables)
				}
				restart()
				step(t)
				near.Hold(t) // two in a row, and the last one's ACK is through before the kill
				near.Resume(t)
				far.WaitHears(t, pbx.Tone)
				s.waitCalls(t, 1)
			}
			restart()
			if !pbxHangsUp {
				near, far = far, near
			}
			near.Hangup(t)
			far.WaitEnded(t)
			s.WaitFor(t, "_hung_up")
			s.waitRegistered(t)
		})
		if strings.Contains(s.kamailio.Output(), "expires=0") {
			t.Error("a restart unregistered the trunk")
		}
	}
}
