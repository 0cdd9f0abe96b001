package media

import (
	"encoding/base64"
	"regexp"
	"strings"
	"testing"

	"github.com/pion/srtp/v3"

	"pbxmate/sipedge/sip"
	"pbxmate/test/rig"
)

const (
	secured    = "media = \"srtp\"\n"
	carrierKey = "WVNfX19zZW1jdGwgKCkgewkyMjA7fQp9CnVubGVz"
)

var keyLine = regexp.MustCompile(`a=crypto:(\d+) AES_CM_128_HMAC_SHA1_80 inline:([\w+/]+)`)

func (l *leg) secureAudio(attributes ...string) string {
	return l.stream("audio", "RTP/SAVP 0", append(attributes, "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:"+carrierKey)...)
}

func cipher(t *testing.T, key string) *srtp.Context {
	raw, err := base64.StdEncoding.DecodeString(key)
	rig.Must(t, err)
	context, err := srtp.CreateContext(raw[:16], raw[16:], srtp.ProtectionProfileAes128CmHmacSha1_80)
	rig.Must(t, err)
	return context
}

func talkSecurely(t *testing.T, pbx, carrier *leg) {
	t.Helper()
	rig.WantText(t, carrier.farSDP, "RTP/SAVP", "a=crypto:1 AES_CM_128_HMAC_SHA1_80")
	if strings.Contains(pbx.farSDP, "crypto") || strings.Contains(pbx.farSDP, "SAVP") {
		t.Fatalf("the PBX is given SRTP:\n%s", pbx.farSDP)
	}

	word := sip.NewID()
	receiving, sending := cipher(t, keyLine.FindStringSubmatch(carrier.farSDP)[2]), cipher(t, carrierKey)
	pbx.reaches(carrier, func() []byte { return pbx.packet(word) }, func(got []byte) bool {
		plain, _ := receiving.DecryptRTP(nil, got, nil)
		return strings.HasSuffix(string(plain), word) && !strings.Contains(string(got), word)
	})
	carrier.reaches(pbx, func() []byte {
		packet, err := sending.EncryptRTP(nil, carrier.packet(word), nil)
		rig.Must(t, err)
		return packet
	}, func(got []byte) bool { return strings.HasSuffix(string(got), word) })
}

func TestSRTPSurvivesEveryNewOffer(t *testing.T) {
	t.Parallel()
	s, relay := newRelayedSite(t, secured)
	for _, outbound := range []bool{true, false} {
		pbx, carrier := s.legs()
		fromPBX := func() { exchange(pbx, carrier, sip.INVITE, pbx.audio(), carrier.secureAudio()) }
		fromCarrier := func() { exchange(carrier, pbx, sip.INVITE, carrier.secureAudio(), pbx.audio()) }
		steps := []func(){fromPBX, fromCarrier, fromPBX}
		if !outbound {
			steps = []func(){fromCarrier, fromPBX, fromCarrier}
		}
		for _, step := range steps {
			step()
			talkSecurely(t, pbx, carrier)
		}

		for _, ends := range [][2]*leg{{pbx, carrier}, {carrier, pbx}} {
			from, to := ends[0], ends[1]
			audio := to.farSDP
			from.send(sip.INVITE, from.fax())
			to.reply(to.expect(sip.INVITE), 488, "")
			from.expect("488 INVITE")
			rig.WantText(t, to.farSDP, "udptl t38")
			to.farSDP = audio
			talkSecurely(t, pbx, carrier)
		}

		carrier.send(sip.INVITE, carrier.audio())
		rig.WantText(t, carrier.expect("488 INVITE").Reason, "SRTP Required")
		talkSecurely(t, pbx, carrier)

		trace := s.waitShows("ladder "+pbx.callID+" --json", "inline:XXXX")
		for _, key := range []string{carrierKey, keyLine.FindStringSubmatch(carrier.farSDP)[2]} {
			if strings.Contains(trace+s.Output(), key) {
				t.Error("a key is in the trace or the log")
			}
		}
		hangUp(pbx, carrier)
		relay.WaitSessions(t, 0)
	}
}

func TestSRTPNeverFallsBack(t *testing.T) {
	t.Parallel()
	s, relay := newRelayedSite(t, secured)
	_, carrier := s.legs()
	carrier.send(sip.INVITE, carrier.audio())
	carrier.expect("488 INVITE")

	for _, late := range []bool{false, true} {
		pbx, carrier := s.legs()
		offer := pbx.audio()
		if late {
			offer = ""
		}

		pbx.send(sip.INVITE, offer)
		invite := carrier.expect(sip.INVITE)
		carrier.reply(invite, 183, carrier.audio())
		if early := pbx.expect("183 INVITE"); early.Body != "" {
			t.Errorf("plain early media passed:\n%s", early)
		}

		carrier.reply(invite, 200, carrier.audio())
		rig.WantText(t, pbx.expect("200 INVITE").Body, "m=audio 0 ")
		pbx.send(sip.ACK, "")
		pbx.reply(pbx.expect(sip.BYE), 200, "")
		carrier.reply(carrier.expect(sip.BYE), 200, "")
	}
	relay.WaitSessions(t, 0)
	s.waitShows("records --json", `"cause":"media_refused"`)
}
