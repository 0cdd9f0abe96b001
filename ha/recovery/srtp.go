package recovery

import (
	"cmp"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"pbxmate/ha/rollover"
)

const (
	varOwnKey = "rtp_last_audio_local_crypto_key"
	// varOnResponse is a command that FreeSWITCH runs on a response or a re-INVITE, before it reads the SDP.
	varOnResponse = "api_on_sip_extra_headers_pbxmate"
)

// renewSource makes the leg's audio a new stream. FreeSWITCH would go on with the old SSRC from a random sequence number.
// A jitter buffer may drop that as late for minutes, and SRTP as a replay. It may also use a keystream twice (RFC 3711 section 9.1).
func (l *leg) renewSource() {
	l.channel.set("rtp_use_ssrc", strconv.FormatUint(uint64(rand.Uint32()|1), 10))
}

// correctSRTP keeps the key that the phone has, so that it need not take a new one in the middle of a call.
func (l *leg) correctSRTP() {
	far, isSecure := rollover.ParseKey(l.channel.get("srtp_remote_audio_crypto_key"))
	if !isSecure || l.channel.get(varOwnKey) == "" {
		return
	}
	l.channel.set("srtp_remote_audio_crypto_tag", far.Tag)

	policy := "rtp_secure_media_inbound"
	if l.dialog.Outbound {
		policy = "rtp_secure_media_outbound"
	}
	onlySuite := "mandatory:" + cmp.Or(l.channel.get("srtp_remote_audio_crypto_type"), far.Suite)

	// Under any policy but "forbidden", recovery makes a new key for each suite that is allowed, and then uses the last.
	own := l.ownKey(far.Suite)
	if own == "" {
		l.channel.set(policy, onlySuite)
		return
	}
	l.channel.set(varOwnKey, own)
	l.channel.set(policy, "forbidden")
	l.channel.set(varOnResponse, strings.Join([]string{"uuid_setvar", l.uuid, policy, onlySuite}, " "))
}

var cryptoLine = regexp.MustCompile(`(?m)^a=crypto:([^\r\n]+)`)

// ownKey is the attribute that the phone was given for this suite. The variable has the last one offered, of any suite.
func (l *leg) ownKey(suite string) string {
	var offered []string
	audio, _, _ := strings.Cut(l.channel.get("rtp_local_sdp_str"), "m=video")
	for _, line := range cryptoLine.FindAllStringSubmatch(audio, -1) {
		offered = append(offered, line[1])
	}

	for _, attribute := range slices.Concat(offered, []string{l.channel.get(varOwnKey)}) {
		if key, ok := rollover.ParseKey(attribute); ok && key.Suite == suite {
			return attribute
		}
	}
	return ""
}
