package picture

import (
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Media is the RTP of a leg whose audio FreeSWITCH passes to and from its partner untouched. It is zero for any other.
type Media struct {
	Local    netip.AddrPort `json:"local"`
	Remote   netip.AddrPort `json:"remote"`
	Codec    string         `json:"codec"`          // with all that must be the same on both legs
	Audio    uint8          `json:"audio"`          // its payload type
	Keys     uint8          `json:"keys,omitempty"` // that of RFC 4733 events
	Recorded bool           `json:"recorded,omitempty"`
}

var (
	plainAudio = regexp.MustCompile(`(?m)^m=audio [1-9]\d* RTP/AVPF? `)
	// oneWay is hold and its like (RFC 3264 section 8.4).
	oneWay = regexp.MustCompile(`(?m)^(a=(sendonly|recvonly|inactive)|c=IN IP4 0\.0\.0\.0)`)
	// notPlain is in FreeSWITCH's own SDP when it uses SRTP, DTLS, ZRTP, ICE or T.38.
	notPlain    = regexp.MustCompile(`(?m)^(a=(fingerprint|zrtp-hash|candidate)|m=image)`)
	bugFunction = regexp.MustCompile(`<function>([^<]*)</function>`)
)

// recorder is the only media bug that neither changes the audio nor passes it to a third party.
const recorder = "session_record"

// withheldBy are the variables with which FreeSWITCH keeps something from the partner, encrypts, or is out of the path.
var withheldBy = []string{
	"pbxmate_mask", "sensitive_dtmf", "drop_dtmf", "bridge_filter_dtmf",
	"rtp_has_crypto", "rtp_secure_audio_confirmed", "srtp_remote_audio_crypto_key", "proxy_media", "bypass_media",
}

// MediaOf reads a bridged leg's dump, and the answer to `uuid_buglist`.
func MediaOf(dump Event, buglist string) Media {
	media := Media{Local: joinHostPort(dump.Var("local_media_ip"), dump.Var("local_media_port")), Remote: remoteMedia(dump)}
	for _, bug := range bugFunction.FindAllStringSubmatch(buglist, -1) {
		if bug[1] != recorder {
			return Media{}
		}
		media.Recorded = true
	}

	var codec []string
	for _, part := range []string{"name", "rate", "ptime", "channels", "fmtp"} {
		codec = append(codec, dump.Var("rtp_use_codec_"+part))
	}
	media.Codec = strings.ToUpper(strings.Join(codec, "/"))

	var known bool
	media.Audio, known = payloadType(dump, "rtp_use_pt", "rtp_audio_recv_pt")
	media.Keys, _ = payloadType(dump, "rtp_2833_send_payload", "rtp_2833_recv_payload")

	isWhole := known && codec[0] != "" && media.Local.IsValid() && media.Remote.Addr().IsGlobalUnicast() && media.Remote.Port() != 0
	if !isWhole || !strings.Contains(buglist, "</media-bugs>") || !isTalking(dump) || isWithheld(dump) {
		return Media{}
	}
	return media
}

func isTalking(dump Event) bool {
	own, far := dump.Var("rtp_local_sdp_str"), dump.Var("switch_r_sdp")
	isActive := dump["Answer-State"] == "answered" && dump["Channel-Call-State"] != "HELD" // a recovered leg may be DOWN
	hasMedia := slices.Contains([]string{"CS_EXECUTE", "CS_SOFT_EXECUTE", "CS_EXCHANGE_MEDIA"}, dump["Channel-State"])
	isPlain := plainAudio.MatchString(own) && plainAudio.MatchString(far) && !notPlain.MatchString(own)
	return isActive && hasMedia && isPlain && !oneWay.MatchString(own) && !oneWay.MatchString(far)
}

func isWithheld(dump Event) bool {
	isOff := func(value string) bool {
		return slices.Contains([]string{"false", "no", "off", "0"}, strings.ToLower(value))
	}
	isOn := func(name string) bool { return dump.Var(name) != "" && !isOff(dump.Var(name)) }
	return slices.ContainsFunc(withheldBy, isOn) || isOff(dump.Var("pbxmate_bridge_audio"))
}

// payloadType is known only if it is the same in both directions.
func payloadType(dump Event, send, receive string) (number uint8, known bool) {
	parsed, err := strconv.ParseUint(dump.Var(send), 10, 7)
	if err != nil || dump.Var(receive) != "" && dump.Var(receive) != dump.Var(send) {
		return 0, false
	}
	return uint8(parsed), true
}

// remoteMedia is the address in the phone's SDP, unless FreeSWITCH has found that SDP's sender behind NAT.
func remoteMedia(dump Event) netip.AddrPort {
	offered := joinHostPort(dump.Var("remote_media_ip"), dump.Var("remote_media_port"))
	if offered == joinHostPort(dump.Var("remote_audio_ip_reported"), dump.Var("remote_audio_port_reported")) {
		return joinHostPort(dump.Var("remote_audio_ip"), dump.Var("remote_audio_port"))
	}
	return offered
}
