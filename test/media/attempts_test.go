package media

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
	"pbxmate/test/rig/rtpengine"
)

func TestAChallengeReusesTheOfferAndAFailedAttemptIsDeleted(t *testing.T) {
	t.Parallel()
	s, relay := newRelayedSite(t, relayed)
	pbx, carrier := s.legs()
	backup := s.backup.newLeg(s.edge, pbx.callID)

	pbx.send(sip.INVITE, pbx.audio())
	first := carrier.expect(sip.INVITE)
	carrier.reply(first, 407, "", `Proxy-Authenticate: Digest realm="carrier.test", nonce="1"`)
	second := carrier.expect(sip.INVITE)
	if sessions := relay.Sessions(t); second.Body != first.Body || fmt.Sprint(sessions) != "["+pbx.callID+"]" {
		t.Errorf("the sessions are %v, and the offers:\n%s\n%s", sessions, first.Body, second.Body)
	}

	carrier.reply(second, 503, "")
	invite := backup.expect(sip.INVITE)
	relay.WaitSessions(t, 1)
	backup.reply(invite, 200, backup.audio())
	pbx.expect("200 INVITE")
	pbx.send(sip.ACK, "")
	talk(pbx, backup)

	hangUp(backup, pbx)
	relay.WaitSessions(t, 0)
	s.waitShows("status --json", `"sessions":0`, `"sessions_opened":2`)
}

func TestParallelBranchesHaveASessionEach(t *testing.T) {
	t.Parallel()
	s, relay := newRelayedSite(t, relayed+`strategy = "parallel"`)

	for _, bothAnswer := range []bool{false, true} {
		pbx, carrier := s.legs()
		backup := s.backup.newLeg(s.edge, pbx.callID)
		pbx.send(sip.INVITE, pbx.audio())
		losing, winning := carrier.expect(sip.INVITE), backup.expect(sip.INVITE)
		carrier.reply(losing, 183, carrier.audio())
		pbx.expect("183 INVITE")
		talk(pbx, carrier)

		backup.reply(winning, 200, backup.audio())
		pbx.expect("200 INVITE")
		pbx.send(sip.ACK, "")
		carrier.reply(carrier.expect(sip.CANCEL), 200, "")
		if second := *pbx; bothAnswer {
			carrier.reply(losing, 200, carrier.audio())
			second.expect("200 INVITE")
			second.send(sip.ACK, "")
			hangUp(&second, carrier)
		} else {
			carrier.reply(losing, 487, "")
		}

		relay.WaitSessions(t, 1)
		talk(pbx, backup)
		hangUp(pbx, backup)
		relay.WaitSessions(t, 0)
	}
}

func TestWaitingHoldsUpOneCallAlone(t *testing.T) {
	t.Parallel()
	relay := rtpengine.Start(t, rtpengine.Options{})
	link := newLossyLink(t, relay)
	s := newSite(t, relayed+link.table)

	slow, slowCarrier := s.legs()
	slow.send(sip.INVITE, slow.audio())
	invite := slowCarrier.expect(sip.INVITE)
	link.blocked.Store(&slow.callID)
	slowCarrier.reply(invite, 200, slowCarrier.audio())
	slowCarrier.send(sip.BYE, "")

	pbx, carrier := s.legs()
	connect(pbx, carrier)
	link.blocked.Store(nil)
	slow.expect("200 INVITE")
	slow.reply(slow.expect(sip.BYE), 200, "")
	relay.WaitSessions(t, 1)

	// This one is cancelled while its offer is on the way.
	slow, _ = s.legs()
	link.blocked.Store(&slow.callID)
	slow.send(sip.INVITE, slow.audio())
	slow.cancel()
	slow.expect("487 INVITE")
	link.blocked.Store(nil)
	s.waitShows("status --json", `"sessions":1`)

	// A delete outlasts an outage.
	link.percent.Store(100)
	hangUp(pbx, carrier)
	s.waitShows("status --json", `"state":"down"`)
	s.WaitFor(t, "call_id="+pbx.callID)
	link.percent.Store(0)
	relay.WaitSessions(t, 0)
}

func TestTheOtherNodeDeletesTheSession(t *testing.T) {
	t.Parallel()
	s, relay := newRelayedSite(t, relayed)
	pbx, carrier := s.legs()
	connect(pbx, carrier)

	s.Kill()
	talk(pbx, carrier)
	s.Daemon = rig.StartDaemon(t, s.tables("", relay.Table())) // its trunk has gone direct meanwhile
	exchange(carrier, pbx, sip.INVITE, carrier.audio(), pbx.audio())
	talk(pbx, carrier)

	hangUp(pbx, carrier)
	relay.WaitSessions(t, 0)
	s.waitShows("records --json", `"from_pbx":{"packets":`)
}

func TestAForgottenCallLosesItsSessionOnlyIfItIsSilent(t *testing.T) {
	t.Parallel()
	s, relay := newRelayedSite(t, relayed)
	s.Reload(t, s.tables(`dialog_timeout = "1s"`, relayed+relay.Table()))

	pbx, carrier := s.legs()
	connect(pbx, carrier)
	connect(s.legs())
	rig.Eventually(t, "the silent call's session is deleted", func() bool {
		talk(pbx, carrier)
		return len(relay.Sessions(t)) < 2
	})

	talk(pbx, carrier)
	hangUp(pbx, carrier)
	relay.WaitSessions(t, 0)
}

func TestWhenNoRelayAnswers(t *testing.T) {
	t.Parallel()
	relay := rtpengine.Start(t, rtpengine.Options{})
	s := newSite(t, relayed+relay.Table())
	up, upCarrier := s.legs()
	connect(up, upCarrier)
	relay.Freeze(t)

	// An offer within a call is refused, and the call stays.
	up.send(sip.INVITE, up.audio("a=sendonly"))
	up.expect("503 INVITE")
	hangUp(up, upCarrier)

	const emergency = "[[rule]]\non = \"outbound\"\nnumber = \"911\"\n[[route]]\nprefix = \"911\"\ntrunks = [\"acme\"]\nemergency = true\n"
	for keys, goesDirect := range map[string]bool{
		relayed: false,
		relayed + "media_fallback = \"direct\"\n": true,
		relayed + emergency:                       true,
		"media = \"srtp\"\n" + emergency:          false,
	} {
		s.Reload(t, s.tables("", keys+relay.Table()))
		pbx, carrier := s.legs()
		if !goesDirect {
			pbx.send(sip.INVITE, pbx.audio())
			rig.WantText(t, pbx.expect("503 INVITE").String(), "No Media Relay Available", "no rtpengine")
			continue
		}

		connect(pbx, carrier)
		if pbx.farSDP != carrier.audio() || carrier.farSDP != pbx.audio() {
			t.Errorf("with %s the SDP was changed:\n%s\n%s", keys, pbx.farSDP, carrier.farSDP)
		}
		hangUp(pbx, carrier)
	}

	s.waitShows("records --json", `"cause":"no_relay"`, `"fallback":"no rtpengine answers`)
	s.waitShows("status", "down: no reply", "direct for lack of a relay: 2")
	s.waitShows("doctor", "fault rtpengine (udp:"+relay.HostPort())
	relay.Signal(syscall.SIGCONT)
	relay.WaitSessions(t, 0)
	s.waitShows("doctor", "ok rtpengine (udp:"+relay.HostPort())
}

func TestACallWhoseAnswerCannotBeRelayedIsEnded(t *testing.T) {
	t.Parallel()
	s, relay := newRelayedSite(t, relayed)
	pbx, carrier := s.legs()
	pbx.send(sip.INVITE, pbx.audio())
	invite := carrier.expect(sip.INVITE)
	relay.Restart(t)

	carrier.reply(invite, 200, carrier.audio())
	rig.WantText(t, pbx.expect("200 INVITE").Body, "m=audio 0 ")
	pbx.send(sip.ACK, "")
	pbx.reply(pbx.expect(sip.BYE), 200, "")
	carrier.reply(carrier.expect(sip.BYE), 200, "")
	s.WaitFor(t, "reason=no_relay")
}

func TestTheEdgesOwnHangupDeletesTheSession(t *testing.T) {
	t.Parallel()
	s, relay := newRelayedSite(t, relayed)
	for _, restarts := range []bool{false, true} {
		s.Reload(t, s.tables("", relayed+"max_duration = \"1h\"\n"+relay.Table()))
		pbx, carrier := s.legs()
		connect(pbx, carrier)
		if restarts {
			_ = s.Stop()
			s.Restart(t)
		}

		output, err := s.Command(t, "hangup", "--trunk", "acme")
		if err != nil {
			t.Fatal(output)
		}
		pbx.reply(pbx.expect(sip.BYE), 200, "")
		carrier.reply(carrier.expect(sip.BYE), 200, "")
		relay.WaitSessions(t, 0)
	}

	s.Reload(t, s.tables("", relayed+"max_duration = \"1s\"\n"+relay.Table()))
	connect(s.legs())
	relay.WaitSessions(t, 0)
}

func TestInterfacesFlagsAndOneWayAudio(t *testing.T) {
	t.Parallel()
	relay := rtpengine.Start(t, rtpengine.Options{Interfaces: []string{"out/127.0.0.6", "in/127.0.0.5"}})
	s := newSite(t, relayed+`rtpengine_pbx_interface = "in"
rtpengine_carrier_interface = "out"
rtpengine_carrier_flags = ["codec-mask=all codec-transcode=PCMA"]
`+relay.Table())

	pbx, carrier := s.legs()
	exchange(pbx, carrier, sip.INVITE, pbx.audio(), carrier.stream("audio", "RTP/AVP 8"))
	rig.WantText(t, carrier.farSDP, "c=IN IP4 127.0.0.6", "RTP/AVP 8\r\n")
	rig.WantText(t, pbx.farSDP, "c=IN IP4 127.0.0.5", "RTP/AVP 0\r\n")
	for range 30 {
		pbx.reaches(carrier, func() []byte { return pbx.packet(strings.Repeat("\xff", 160)) }, func(got []byte) bool {
			return got[1]&0x7f == 8
		})
	}

	hangUp(pbx, carrier)
	s.waitShows("records --json", `"one_way":true`, `"from_carrier":{"packets":0`)
	s.waitShows("records", "one-way audio")
	s.WaitFor(t, "one_way_audio=true")

	pbx, carrier = s.legs()
	connect(carrier, pbx)
	rig.WantText(t, pbx.farSDP, "c=IN IP4 127.0.0.5", "RTP/AVP 0\r\n")
}
