package picture

import (
	"maps"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

const (
	plainSDP = "v=0\r\nc=IN IP4 10.0.0.2\r\nm=audio 4000 RTP/AVP 0 101\r\n"
	noBugs   = "<media-bugs>\n</media-bugs>"
)

var plainMedia = Media{
	Local: netip.MustParseAddrPort("192.0.2.10:20000"), Remote: netip.MustParseAddrPort("10.0.0.2:4000"), Codec: "PCMU/8000/20/1/", Keys: 101,
}

func talkingDump(variables map[string]string) Event {
	all := map[string]string{
		"local_media_ip": "192.0.2.10", "local_media_port": "20000", "remote_media_ip": "10.0.0.2", "remote_media_port": "4000",
		"rtp_use_codec_name": "PCMU", "rtp_use_codec_rate": "8000", "rtp_use_codec_ptime": "20", "rtp_use_codec_channels": "1",
		"rtp_use_pt": "0", "rtp_audio_recv_pt": "0", "rtp_2833_send_payload": "101", "rtp_2833_recv_payload": "101",
		"rtp_local_sdp_str": plainSDP, "switch_r_sdp": plainSDP,
	}
	maps.Copy(all, variables)

	dump := Event{"Answer-State": "answered", "Channel-Call-State": "ACTIVE", "Channel-State": "CS_EXECUTE"}
	for name, value := range all {
		dump["variable_"+name] = value
	}
	return dump
}

func bugs(function string) string {
	return "<media-bugs><media-bug><function>" + function + "</function></media-bug></media-bugs>"
}

func TestOnlyPlainTwoWayAudioHasMedia(t *testing.T) {
	if got := MediaOf(talkingDump(nil), noBugs); got != plainMedia {
		t.Errorf("a plain leg has %+v", got)
	}
	if got := MediaOf(talkingDump(nil), bugs("session_record")); !got.Recorded {
		t.Errorf("a recorded leg has %+v", got)
	}

	for _, buglist := range []string{bugs("audio"), bugs("eavesdrop"), bugs("displace"), ""} {
		if got := MediaOf(talkingDump(nil), buglist); got != (Media{}) {
			t.Errorf("a leg with the bugs %q has media", buglist)
		}
	}
	for _, change := range [][2]string{
		{"switch_r_sdp", plainSDP + "a=sendonly\r\n"}, {"switch_r_sdp", plainSDP + "a=recvonly\r\n"}, {"rtp_local_sdp_str", plainSDP + "a=inactive\r\n"},
		{"switch_r_sdp", strings.Replace(plainSDP, "10.0.0.2", "0.0.0.0", 1)}, {"switch_r_sdp", strings.Replace(plainSDP, "AVP", "SAVP", 1)},
		{"rtp_local_sdp_str", plainSDP + "a=fingerprint:sha-256 00\r\n"}, {"rtp_local_sdp_str", plainSDP + "m=image 4002 udptl t38\r\n"},
		{"rtp_has_crypto", "AES_CM_128_HMAC_SHA1_80"}, {"drop_dtmf", "true"}, {"bridge_filter_dtmf", "yes"}, {"sensitive_dtmf", "true"},
		{"pbxmate_mask", "x"}, {"pbxmate_bridge_audio", "FALSE"}, {"proxy_media", "true"}, {"rtp_audio_recv_pt", "96"}, {"rtp_use_pt", "128"},
		{"remote_media_ip", "127.0.0.1"}, {"remote_media_ip", "224.0.0.1"}, {"remote_media_port", "0"}, {"local_media_ip", ""},
	} {
		if got := MediaOf(talkingDump(map[string]string{change[0]: change[1]}), noBugs); got != (Media{}) {
			t.Errorf("a leg with %q has media", change)
		}
	}
}

func TestAnAddressFoundBehindNATHoldsForItsOwnSDP(t *testing.T) {
	found := map[string]string{
		"remote_audio_ip_reported": "10.0.0.2", "remote_audio_port_reported": "4000", "remote_audio_ip": "198.51.100.1", "remote_audio_port": "61000",
	}
	if got := MediaOf(talkingDump(found), noBugs).Remote.String(); got != "198.51.100.1:61000" {
		t.Errorf("behind NAT, the phone is at %s", got)
	}

	found["remote_media_ip"] = "203.0.113.7"
	if got := MediaOf(talkingDump(found), noBugs).Remote.String(); got != "203.0.113.7:4000" {
		t.Errorf("after a new offer, the phone is at %s", got)
	}
}

func TestALegHasMediaOnlyFromALookThatNothingHasFollowed(t *testing.T) {
	command := func(name, arguments string) Event {
		return Event{"Event-Name": "API", "API-Command": name, "API-Command-Argument": "a " + arguments}
	}
	playback := Event{"Application": "playback"}
	obstacles := [][2]Event{
		{channelEvent("CHANNEL_HOLD", "a", nil), channelEvent("CHANNEL_UNHOLD", "a", nil)},
		{channelEvent("CHANNEL_EXECUTE", "a", playback), channelEvent("CHANNEL_EXECUTE_COMPLETE", "a", playback)},
		{command("uuid_pause", "on"), command("uuid_pause", "off")},
		{command("uuid_record", "mask /a.wav"), command("uuid_record", "unmask /a.wav")},
	}

	rapid.Check(t, func(t *rapid.T) {
		steps := rapid.SliceOf(rapid.IntRange(0, len(obstacles)+1)).Draw(t, "steps")
		rapid.SyncTest(t, func(t *rapid.T) {
			tracker := newTestTracker()
			tracker.Take(channelEvent("CHANNEL_BRIDGE", "a", Event{"Bridge-A-Unique-ID": "a", "Bridge-B-Unique-ID": "b"}))

			standing := map[int]bool{}
			var looks []Look
			fresh, want := false, false
			for _, step := range steps {
				switch {
				case step == len(obstacles):
					time.Sleep(lookInterval)
					looks, fresh = tracker.Looks(1), len(standing) == 0
				case step > len(obstacles):
					for _, look := range looks {
						tracker.See(look, plainMedia)
					}
					want = want || fresh
				case standing[step]:
					tracker.Take(obstacles[step][1])
					delete(standing, step)
					fresh, want = false, false
				default:
					tracker.Take(obstacles[step][0])
					standing[step] = true
					fresh, want = false, false
				}

				if got := tracker.Legs()[0].Media == plainMedia; got != want {
					t.Fatalf("the leg has media: %t", got)
				}
			}
		})
	})
}

func TestALegThatWasBridgedUnseenGetsNoMedia(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tracker := newTestTracker()
		tracker.Inherit(Leg{UUID: "a", Partner: "b", Media: plainMedia})
		tracker.Take(channelEvent("CHANNEL_DATA", "a", nil))

		time.Sleep(lookInterval)
		if leg := tracker.Legs()[0]; leg.Media != (Media{}) || len(tracker.Looks(1)) > 0 {
			t.Errorf("it is taken for fit: %+v", leg)
		}
	})
}

func FuzzMediaOf(f *testing.F) {
	f.Add(plainSDP, "10.0.0.2", noBugs)
	f.Fuzz(func(t *testing.T, sdp, address, buglist string) {
		media := MediaOf(talkingDump(map[string]string{"switch_r_sdp": sdp, "remote_media_ip": address}), buglist)
		if media != (Media{}) && (!media.Remote.Addr().IsGlobalUnicast() || strings.Contains(sdp, "\na=sendonly")) {
			t.Errorf("got %+v", media)
		}
	})
}

func TestARecoveredLegIsPartedByWhatWouldKeepItsAudioBack(t *testing.T) {
	command := func(name, arguments string) Event {
		return Event{"Event-Name": "API", "API-Command": name, "API-Command-Argument": "a " + arguments}
	}
	bridge := func(partner string) Event {
		return channelEvent("CHANNEL_BRIDGE", "a", Event{"Bridge-A-Unique-ID": "a", "Bridge-B-Unique-ID": partner})
	}

	for _, c := range []struct {
		event Event
		parts bool
	}{
		{bridge("b"), false}, {command("uuid_setvar", "x y"), false}, {command("uuid_record", "start /a.wav"), false},
		{channelEvent("CHANNEL_EXECUTE", "a", Event{"Application": "bind_digit_action"}), false},
		{channelEvent("CHANNEL_EXECUTE", "a", Event{"Application": "uuid_bridge"}), false},
		{bridge("c"), true}, {command("uuid_transfer", "100"), true}, {command("uuid_record", "mask /a.wav"), true},
		{channelEvent("CHANNEL_HOLD", "a", nil), true}, {channelEvent("CHANNEL_HANGUP", "a", nil), true},
		{channelEvent("CHANNEL_EXECUTE", "a", Event{"Application": "playback"}), true},
		{channelEvent("MEDIA_BUG_START", "a", Event{"Media-Bug-Function": "audio"}), true},
	} {
		tracker := newTestTracker()
		tracker.Take(channelEvent("CHANNEL_CREATE", "a", nil))
		tracker.Take(c.event)
		if _, parted := tracker.Course("a", "b"); parted != c.parts {
			t.Errorf("parted is %t after %v", parted, c.event)
		}
	}
}
