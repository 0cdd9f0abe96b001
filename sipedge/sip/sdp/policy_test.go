package sdp

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"pbxmate/sipedge/sip"
)

const session = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\n"

func lines(text string) string { return strings.ReplaceAll(text, "|", "\r\n") + "\r\n" }

func offer(contentType, body string) *sip.Message {
	return &sip.Message{Headers: []sip.Header{sip.NewHeader("c", contentType)}, Body: body}
}

func TestApply(t *testing.T) {
	const (
		opus   = "|a=rtpmap:102 opus/48000/2|a=fmtp:102 useinbandfec=1|a=rtcp-fb:102 nack"
		dtmf   = "|a=rtpmap:101 telephone-event/8000|a=fmtp:101 0-16|a=rtcp-fb:* nack|a=ptime:20"
		audio  = "m=audio 4000 RTP/AVP 102 0 8 101" + opus + dtmf
		h264   = "|a=rtpmap:102 H264/90000"
		codecs = "|a=rtpmap:96 VP8/90000|a=rtpmap:97 rtx/90000|a=fmtp:97 apt=96" + h264
		video  = "|m=video 4002 RTP/AVP 96 97 102" + codecs
		fax    = "m=audio 0 RTP/AVP 8|m=image 4004 udptl t38|a=T38FaxVersion:0"
	)
	for name, c := range map[string]struct {
		policy     Policy
		body, want string
	}{
		"a static codec without rtpmap": {"rpcma", audio, "m=audio 4000 RTP/AVP 102 0 101" + opus + dtmf},
		"with its attributes":           {"rOPUS", audio + video, "m=audio 4000 RTP/AVP 0 8 101" + dtmf + video},
		"by number and by rate":         {"r0,opus/48000,PCMA/16000", audio, "m=audio 4000 RTP/AVP 8 101" + dtmf},
		"a number is not a prefix":      {"r10,1,PCM", audio, audio},
		"keep spares DTMF and video":    {"kPCMU", audio + video, "m=audio 4000 RTP/AVP 0 101" + dtmf + video},
		"keep that names video":         {"kopus,0,8,H264", audio + video, audio + "|m=video 4002 RTP/AVP 102" + h264},
		"rtx goes with its codec":       {"rVP8", audio + video, audio + "|m=video 4002 RTP/AVP 102" + h264},
		"empty video is switched off":   {"rVP8,H264", audio + video, audio + "|m=video 0 RTP/AVP 96|a=rtpmap:96 VP8/90000"},
		"order":                         {"pG729,8,PCMU", audio, "m=audio 4000 RTP/AVP 8 0 102 101" + opus + dtmf},
		"steps in turn":                 {"ropus pPCMA", audio, "m=audio 4000 RTP/AVP 8 0 101" + dtmf},
		"fax is left alone":             {"kPCMU", fax, fax},
	} {
		m := offer("Application/SDP", session+lines(c.body))
		if err := c.policy.Apply(m); err != nil || m.Body != session+lines(c.want) {
			t.Errorf("%s: %v\n%s", name, err, m.Body)
		}
	}
	m := offer("application/sdp", session+lines(audio))
	if err := Policy("kG729").Apply(m); !errors.Is(err, ErrNoCodec) || m.Body != session+lines(audio) {
		t.Errorf("DTMF alone is no call: %v\n%s", err, m.Body)
	}
	if got := Policy("r8 p0 k0,9").WithoutOrder(); got != "r8 k0,9" {
		t.Errorf("without order: %q", got)
	}
}

func TestApplyToOnePartOnly(t *testing.T) {
	body := func(stream string) string {
		sdp := session + lines(stream)
		return lines("--b|Content-Type: application/sdp|Content-Length: "+strconv.Itoa(len(sdp))+"|") + sdp +
			lines("|--b|Content-Type: text/plain||m=audio 1 RTP/AVP 0 8|--b--")
	}
	m := offer(`multipart/mixed;boundary="b"`, body("m=audio 4000 RTP/AVP 0 8|a=rtpmap:8 PCMA/8000"))
	if err := Policy("rPCMA").Apply(m); err != nil || m.Body != body("m=audio 4000 RTP/AVP 0") {
		t.Errorf("%v\n%s", err, m.Body)
	}
}

func TestExactlyTheNamedCodecsGo(t *testing.T) {
	names := []string{"PCMU", "PCMA", "G722", "opus", "iLBC", "G729"}
	rapid.Check(t, func(t *rapid.T) {
		offered := rapid.SliceOfNDistinct(rapid.SampledFrom(names), 1, -1, rapid.ID).Draw(t, "offered")
		removed := rapid.SliceOfN(rapid.SampledFrom(names), 1, 4).Draw(t, "removed")
		ending := rapid.SampledFrom([]string{"\r\n", "\n"}).Draw(t, "ending")
		write := func(skip []string) (body string, count int) {
			formats, attributes := "", ""
			for i, name := range offered {
				if number := strconv.Itoa(96 + i); !slices.Contains(skip, name) {
					formats, attributes, count = formats+" "+number, attributes+"a=rtpmap:"+number+" "+name+"/8000"+ending, count+1
				}
			}
			return session + "m=audio 4000 RTP/SAVP" + formats + ending + attributes, count
		}
		body, _ := write(nil)
		m := offer("application/sdp", body)
		err := Step(Remove, removed).Apply(m)
		if want, left := write(removed); (left == 0) != (err != nil) || left > 0 && m.Body != want {
			t.Fatalf("%v\n%s", err, m.Body)
		}
	})
}

func FuzzApply(f *testing.F) {
	f.Add(session + lines("m=audio 4000 RTP/AVP 0 8 97|a=fmtp:97 apt=8|m=video 1 RTP/AVP|m="))
	f.Fuzz(func(t *testing.T, body string) {
		m := offer("application/sdp", body)
		if err := Policy("r8 p18,0").Apply(m); err == nil && Offers(m.Body, "8") {
			t.Errorf("8 is still offered in %q", m.Body)
		}
	})
}
