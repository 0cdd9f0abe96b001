package media

import (
	"regexp"
	"strings"
	"sync"
	"testing"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig/rtpengine"
)

// flow plays one call to its end. It calls restart wherever the call must outlive the edge, and talk wherever media must flow.
type flow func(caller, callee *leg, restart func(), talk func(a, b *leg))

var flows = map[string]flow{
	"hold and resume": func(caller, callee *leg, restart func(), talk func(a, b *leg)) {
		connect(caller, callee)
		talk(caller, callee)
		restart()
		exchange(callee, caller, sip.INVITE, callee.audio("a=sendonly"), caller.audio("a=recvonly"))
		if !strings.Contains(caller.farSDP, "a=sendonly") {
			caller.fail("the hold is lost:\n%s", caller.farSDP)
		}
		restart()
		callee.openRTP()
		exchange(callee, caller, sip.INVITE, callee.audio(), caller.audio())
		talk(callee, caller)
		restart()
		hangUp(callee, caller)
	},

	"early media, and a repeated answer": func(caller, callee *leg, restart func(), talk func(a, b *leg)) {
		caller.send(sip.INVITE, caller.audio())
		invite := callee.expect(sip.INVITE)
		restart()
		callee.reply(invite, 183, callee.audio())
		callee.reply(invite, 180, "")
		early := caller.expect("183 INVITE")
		caller.expect("180 INVITE")
		talk(caller, callee)

		for range 2 {
			callee.reply(invite, 200, callee.audio())
			if answer := caller.expect("200 INVITE"); answer.Body != early.Body {
				caller.fail("the answer changed from\n%s\nto\n%s", early.Body, answer.Body)
			}
			restart()
		}
		caller.send(sip.ACK, "")
		talk(caller, callee)
		hangUp(caller, callee)
	},

	"an offer in the 200": func(caller, callee *leg, restart func(), talk func(a, b *leg)) {
		for range 2 { // the second is a re-INVITE
			caller.send(sip.INVITE, "")
			invite := callee.expect(sip.INVITE)
			for range 2 {
				restart()
				callee.reply(invite, 200, callee.audio())
				caller.expect("200 INVITE")
			}
			caller.send(sip.ACK, caller.audio())
			callee.expect(sip.ACK)
			talk(caller, callee)
			callee.openRTP()
		}
		hangUp(caller, callee)
	},

	"an answer in PRACK, and UPDATE": func(caller, callee *leg, restart func(), talk func(a, b *leg)) {
		caller.send(sip.INVITE, "")
		invite := callee.expect(sip.INVITE)
		callee.reply(invite, 183, callee.audio(), "Require: 100rel", "RSeq: 1")
		caller.expect("183 INVITE")
		restart()
		exchange(caller, callee, sip.PRACK, caller.audio(), "")
		talk(caller, callee)

		callee.openRTP()
		exchange(callee, caller, sip.UPDATE, callee.audio(), caller.audio())
		callee.reply(invite, 200, "")
		caller.expect("200 INVITE")
		caller.send(sip.ACK, "")
		talk(callee, caller)
		hangUp(caller, callee)
	},

	"an offer in PRACK": func(caller, callee *leg, _ func(), talk func(a, b *leg)) {
		caller.send(sip.INVITE, caller.audio())
		invite := callee.expect(sip.INVITE)
		first := callee.audio()
		callee.reply(invite, 183, first, "Require: 100rel", "RSeq: 1")
		caller.expect("183 INVITE")

		caller.openRTP()
		callee.openRTP()
		exchange(caller, callee, sip.PRACK, caller.audio(), callee.audio())
		callee.reply(invite, 200, first) // it is out of date, and must not move the media back
		caller.expect("200 INVITE")
		caller.send(sip.ACK, "")
		talk(caller, callee)
		hangUp(caller, callee)
	},

	"T.38, refused and then accepted": func(caller, callee *leg, _ func(), talk func(a, b *leg)) {
		connect(caller, callee)
		audio, port := caller.farSDP, callee.rtp
		callee.openRTP()
		callee.send(sip.INVITE, callee.fax())
		caller.reply(caller.expect(sip.INVITE), 488, "")
		callee.expect("488 INVITE")
		caller.farSDP, callee.rtp = audio, port
		talk(caller, callee)

		exchange(callee, caller, sip.INVITE, callee.fax(), caller.fax())
		if !strings.Contains(caller.farSDP+callee.farSDP, "udptl t38") {
			caller.fail("T.38 is lost:\n%s", caller.farSDP)
		}
		talk(caller, callee)
		hangUp(caller, callee)
	},

	"glare, and a cancelled re-INVITE": func(caller, callee *leg, _ func(), talk func(a, b *leg)) {
		connect(caller, callee)
		caller.send(sip.INVITE, caller.audio("a=inactive"))
		theirs := callee.expect(sip.INVITE)
		callee.send(sip.INVITE, callee.audio("a=inactive"))
		caller.reply(caller.expect(sip.INVITE), 491, "")
		callee.expect("491 INVITE")
		callee.reply(theirs, 491, "")
		caller.expect("491 INVITE")
		talk(caller, callee)

		caller.send(sip.INVITE, caller.audio("a=inactive"))
		caller.cancel()
		theirs = callee.expect(sip.INVITE)
		callee.reply(theirs, 100, "")
		callee.reply(callee.expect(sip.CANCEL), 200, "")
		callee.reply(theirs, 487, "")
		caller.expect("487 INVITE")
		talk(caller, callee)
		hangUp(caller, callee)
	},

	"forks of one branch": func(caller, callee *leg, _ func(), talk func(a, b *leg)) {
		caller.send(sip.INVITE, caller.audio())
		invite := callee.expect(sip.INVITE)
		other := *callee
		other.local += "-other"
		other.openRTP()

		for _, fork := range []*leg{callee, &other} {
			fork.reply(invite, 183, fork.audio())
			caller.expect("183 INVITE")
			talk(caller, fork)
		}
		callee.reply(invite, 200, "")
		caller.expect("200 INVITE")
		caller.send(sip.ACK, "")

		loser := *caller
		other.reply(invite, 200, other.audio())
		loser.expect("200 INVITE")
		loser.send(sip.ACK, "")
		hangUp(&loser, &other)

		talk(caller, callee)
		hangUp(caller, callee)
	},

	"a multipart body": func(caller, callee *leg, _ func(), talk func(a, b *leg)) {
		const location = "--x\r\nContent-Type: application/pidf+xml\r\n\r\n<here/>\r\n--x--\r\n"
		body := "--x\r\nContent-Type: application/sdp\r\n\r\n" + caller.audio() + "\r\n" + location
		caller.send(sip.INVITE, body, "Content-Type: multipart/mixed;boundary=x")
		callee.reply(callee.expect(sip.INVITE), 200, callee.audio())
		caller.expect("200 INVITE")
		caller.send(sip.ACK, "")
		if !strings.HasSuffix(callee.farSDP, location) {
			callee.fail("the other part is damaged:\n%s", callee.farSDP)
		}
		talk(caller, callee)
		hangUp(callee, caller)
	},

	"cancelled": func(caller, callee *leg, restart func(), _ func(a, b *leg)) {
		caller.send(sip.INVITE, caller.audio())
		invite := callee.expect(sip.INVITE)
		callee.reply(invite, 183, callee.audio())
		caller.expect("183 INVITE")
		restart()
		caller.cancel()
		callee.reply(callee.expect(sip.CANCEL), 200, "")
		callee.reply(invite, 487, "")
		caller.expect("487 INVITE")
	},

	"busy after an announcement": func(caller, callee *leg, restart func(), _ func(a, b *leg)) {
		caller.send(sip.INVITE, caller.audio())
		invite := callee.expect(sip.INVITE)
		callee.reply(invite, 183, callee.audio())
		callee.reply(invite, 486, "")
		caller.expect("183 INVITE")
		caller.expect("486 INVITE")

		caller.remote, caller.routes = caller.invite.Get(sip.To), nil
		caller.send(sip.INVITE, caller.audio()) // again, with the same Call-ID
		invite = callee.expect(sip.INVITE)
		restart()
		callee.reply(invite, 603, "")
		caller.expect("603 INVITE")
	},

	"the dialog is lost": func(caller, callee *leg, restart func(), _ func(a, b *leg)) {
		connect(caller, callee)
		restart()
		caller.send(sip.UPDATE, "")
		callee.reply(callee.expect(sip.UPDATE), 481, "")
		caller.expect("481 UPDATE")
	},
}

func TestEveryFlowInBothDirectionsAndAcrossRestarts(t *testing.T) {
	t.Parallel()
	for name, play := range flows {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, relay := newRelayedSite(t, relayed)
			restart := func() {
				_ = s.Stop()
				s.Restart(t)
			}

			for _, interruption := range []func(){func() {}, restart} {
				pbx, carrier := s.legs()
				play(pbx, carrier, interruption, talk)
				relay.WaitSessions(t, 0)

				pbx, carrier = s.legs()
				play(carrier, pbx, interruption, talk)
				relay.WaitSessions(t, 0)
			}
		})
	}
}

func TestMixedCallsWithLostControlPacketsLeaveNothing(t *testing.T) {
	const calls, atOnce = 1000, 100
	relay := rtpengine.Start(t, rtpengine.Options{})
	link := newLossyLink(t, relay)
	link.percent.Store(15)
	s := newSite(t, relayed+link.table)

	var mix []flow
	for _, play := range flows {
		mix = append(mix, play)
	}

	var played sync.WaitGroup
	room := make(chan struct{}, atOnce)
	for i := 0; i < calls && !t.Failed(); i++ {
		room <- struct{}{}
		played.Go(func() {
			defer func() { <-room }()
			caller, callee := s.legs()
			if i/len(mix)%2 == 1 {
				caller, callee = callee, caller
			}
			mix[i%len(mix)](caller, callee, func() {}, func(_, _ *leg) {})
		})
	}
	played.Wait()
	if t.Failed() {
		t.Fatal(regexp.MustCompile(`level=WARN.*\n|reason=no_relay.*\n`).FindAllString(s.Output(), 30))
	}

	relay.WaitSessions(t, 0)
	s.waitShows("status --json", `"call_count":0`, `"sessions":0`, `"pending_deletes":0`)
	if lost := link.lost.Load(); lost < calls/2 {
		t.Errorf("only %d packets were lost", lost)
	}
	t.Log("control packets lost:", link.lost.Load())
}
