package media

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"pbxmate/sipedge/media/ng"
	"pbxmate/sipedge/sip/sdp"
	"pbxmate/sipedge/trunk"
)

// role is what a description is in RFC 3264, and the name of rtpengine's command for it.
type role string

const (
	offer  role = "offer"
	answer role = "answer"
)

// rareSuites are left out of an SRTP offer, since rtpengine's twelve do not fit a packet.
// The two that stay are those of RFC 4568 that every carrier has.
var rareSuites = []string{
	"SDES-no-AEAD_AES_256_GCM", "SDES-no-AEAD_AES_128_GCM",
	"SDES-no-AES_256_CM_HMAC_SHA1_80", "SDES-no-AES_256_CM_HMAC_SHA1_32",
	"SDES-no-AES_192_CM_HMAC_SHA1_80", "SDES-no-AES_192_CM_HMAC_SHA1_32",
	"SDES-no-F8_128_HMAC_SHA1_80", "SDES-no-F8_128_HMAC_SHA1_32",
}

var unencryptedSuites = []string{"SDES-no-NULL_HMAC_SHA1_80", "SDES-no-NULL_HMAC_SHA1_32"}

// command asks the relay to take a description, and to make the one for the other party.
func (s *Session) command(role role, d description) *ng.Command {
	offerer, to := d.from, d.from.other()
	if role == answer {
		offerer = to
	}

	own := s.settings.FlagsToward(to == Carrier)
	command := s.key.command(string(role), offerer, len(d.sdp)+256)
	command.Text("sdp", d.sdp)
	if d.source.IsValid() {
		family := "IP6"
		if d.source.Is4() {
			family = "IP4"
		}
		command.List("received from", family, d.source.WithZone("").String())
	}

	interfaces := [2]string{PBX: s.settings.PBXInterface, Carrier: s.settings.CarrierInterface}
	if role == offer && interfaces[PBX] != "" {
		command.List("direction", interfaces[d.from], interfaces[to])
	}

	// With port-latching the relay's ports stay the same, whichever fork or re-INVITE moves the far end.
	flags := append(make([]string, 0, 16), "port-latching")
	defaults := append(make([]trunk.Option, 0, 4), trunk.Option{Key: "ICE", Value: "remove"})
	if s.policy == mustSecure || !strings.Contains(d.sdp, "a=fingerprint:") {
		defaults = append(defaults, trunk.Option{Key: "DTLS", Value: "off"})
	}

	if s.policy == mustSecure && role == offer {
		command.Text("transport-protocol", [2]string{PBX: "RTP/AVP", Carrier: "RTP/SAVP"}[to])
		flags = append(flags, unencryptedSuites...)
		if to == Carrier && !own.ChoosesSuites() {
			flags = append(flags, rareSuites...)
		}
	}

	command.List("flags", append(flags, own.Words...)...)
	command.List("replace", append([]string{"origin", "session-connection"}, own.Replace...)...)
	if own.RTCPMux != nil {
		command.List("rtcp-mux", own.RTCPMux...)
	}
	addOptions(command, own.Options, defaults)
	return command
}

func addOptions(command *ng.Command, own, defaults []trunk.Option) {
	for _, option := range defaults {
		overridden := slices.ContainsFunc(own, func(o trunk.Option) bool { return strings.EqualFold(o.Key, option.Key) })
		if !overridden {
			command.Text(option.Key, option.Value)
		}
	}

	for _, option := range own {
		if number, err := strconv.Atoi(option.Value); err == nil && option.Key != "metadata" {
			command.Int(option.Key, number)
		} else {
			command.Text(option.Key, option.Value)
		}
	}
}

// admit switches off the plain streams of a carrier that must use SRTP, and fails if it has no other.
func admit(description string, from Party, p policy) (string, error) {
	if p != mustSecure || from != Carrier {
		return description, nil
	}

	secure, ok := sdp.WithoutPlainRTP(description)
	if !ok {
		return "", ErrPlainRTP
	}
	return secure, nil
}

var (
	errNoSDP     = errors.New("its reply has no SDP")
	errNotSecure = errors.New("it made no SRTP for the carrier; check the trunk's media flags")
)

// readReply takes the description for the other party out of the reply to an offer or answer.
func (s *Session) readReply(reply ng.Value, err error, from Party) (string, error) {
	s.unsure = s.unsure || isUnanswered(err)
	if rejected, ok := errors.AsType[ng.RejectedError](err); ok && strings.Contains(string(rejected), "SDP") {
		return "", fmt.Errorf("%w: %w", ErrBadSDP, err)
	}
	if err != nil {
		return "", err
	}

	relayed := reply.Get("sdp").Text()
	if relayed == "" {
		return "", errNoSDP
	}

	if s.policy == mustSecure && from == PBX {
		if secure, _ := sdp.WithoutPlainRTP(relayed); secure != relayed {
			return "", errNotSecure
		}
	}
	return relayed, nil
}
