package trunk

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strings"

	"pbxmate/internal/conf"
)

// MaxRelaySet is the highest number of a set of rtpengines.
const MaxRelaySet = math.MaxInt32

// MediaMode is the way that a trunk's RTP takes.
type MediaMode string

// The modes.
const (
	Direct MediaMode = "direct"
	Relay  MediaMode = "relay"
	SRTP   MediaMode = "srtp" // SDES toward the carrier, and plain RTP toward the PBX
)

// MediaFallback is what becomes of a call when no rtpengine answers.
type MediaFallback string

// The fallbacks.
const (
	Refuse   MediaFallback = "refuse"
	GoDirect MediaFallback = "direct"
)

// Media is how a trunk's calls use rtpengine.
type Media struct {
	Mode             MediaMode     `toml:"media"`
	Fallback         MediaFallback `toml:"media_fallback"`
	RelaySet         int           `toml:"rtpengine_set"`
	PBXInterface     string        `toml:"rtpengine_pbx_interface"`
	CarrierInterface string        `toml:"rtpengine_carrier_interface"`
	Flags            []string      `toml:"rtpengine_flags"`
	PBXFlags         []string      `toml:"rtpengine_pbx_flags"`     // for each SDP that the PBX gets
	CarrierFlags     []string      `toml:"rtpengine_carrier_flags"` // for each SDP that the carrier gets

	flags *directedFlags // nil without any
}

type directedFlags struct{ toPBX, toCarrier RelayFlags }

// RelayFlags are flags in Kamailio's form, sorted by where the ng protocol wants them.
type RelayFlags struct {
	Words   []string
	Replace []string
	RTCPMux []string
	Options []Option
}

// Option is a key of its own in an ng command.
type Option struct{ Key, Value string }

// UsesRelay is false for direct media.
func (m *Media) UsesRelay() bool { return m.Mode == Relay || m.Mode == SRTP }

// FlagsToward are the flags for an SDP that goes to the carrier, or else to the PBX.
func (m *Media) FlagsToward(carrier bool) RelayFlags {
	switch {
	case m.flags == nil:
		return RelayFlags{}
	case carrier:
		return m.flags.toCarrier
	default:
		return m.flags.toPBX
	}
}

// ChoosesSuites reports whether the flags say which SRTP suites are offered.
func (f RelayFlags) ChoosesSuites() bool {
	return slices.ContainsFunc(f.Words, func(word string) bool {
		return strings.HasPrefix(word, "SDES-no-") || strings.HasPrefix(word, "SDES-only-")
	})
}

// Or takes each key that is not set from defaults.
func (m Media) Or(defaults Media) Media {
	m.Mode = cmp.Or(m.Mode, defaults.Mode)
	if m.Mode != SRTP {
		m.Fallback = cmp.Or(m.Fallback, defaults.Fallback)
	}
	m.RelaySet = cmp.Or(m.RelaySet, defaults.RelaySet)
	m.PBXInterface = cmp.Or(m.PBXInterface, defaults.PBXInterface)
	m.CarrierInterface = cmp.Or(m.CarrierInterface, defaults.CarrierInterface)

	if m.Flags == nil {
		m.Flags = defaults.Flags
	}
	if m.PBXFlags == nil {
		m.PBXFlags = defaults.PBXFlags
	}
	if m.CarrierFlags == nil {
		m.CarrierFlags = defaults.CarrierFlags
	}
	return m
}

func (m *Media) validate(c conf.Checker) {
	conf.OneOf(c.Key("media"), &m.Mode, Direct, Relay, SRTP)
	conf.OneOf(c.Key("media_fallback"), &m.Fallback, Refuse, GoDirect)
	conf.Range(c.Key("rtpengine_set"), &m.RelaySet, 0, 0, MaxRelaySet)

	if m.Mode == SRTP && m.Fallback == GoDirect {
		c.Key("media_fallback").Errorf(`an "srtp" trunk never falls back to plain RTP; remove this key`)
	}
	if m.PBXInterface == "" && m.CarrierInterface != "" {
		c.Key("rtpengine_pbx_interface").Errorf("missing; name rtpengine's interface for both sides, or for neither")
	}
	if m.PBXInterface != "" && m.CarrierInterface == "" {
		c.Key("rtpengine_carrier_interface").Errorf("missing; name rtpengine's interface for both sides, or for neither")
	}

	if len(m.Flags)+len(m.PBXFlags)+len(m.CarrierFlags) > 0 {
		f := new(directedFlags)
		m.readFlags(c.Key("rtpengine_flags"), m.Flags, &f.toPBX, &f.toCarrier)
		m.readFlags(c.Key("rtpengine_pbx_flags"), m.PBXFlags, &f.toPBX)
		m.readFlags(c.Key("rtpengine_carrier_flags"), m.CarrierFlags, &f.toCarrier)
		m.flags = f
	}
}

var (
	flagForm       = regexp.MustCompile(`^[A-Za-z][\w./-]*(=[!-~]+)?$`)
	profileFlag    = regexp.MustCompile(`^(UDP/TLS/)?RTP/S?AVPF?$`)
	edgesOwnFlag   = regexp.MustCompile(`^(command|sdp|flags|replace|call-id|from-tag|to-tag|via-branch)(=|$)`)
	interfaceFlag  = regexp.MustCompile(`^(direction=|internal$|external$)`)
	encryptionFlag = regexp.MustCompile(`(?i)^(transport-protocol=|DTLS=|OSRTP|SDES[-=](off|no$|disable|unencrypted_srtp))`)
	// joinedKey is a key whose value rtpengine takes as the end of a word.
	joinedKey = regexp.MustCompile(`^(codec-\w+|transcode|SDES|OSRTP|T\.?38|rtcp-mux)$`)
)

// readFlags lets one string hold several flags, as in a Kamailio script.
func (m *Media) readFlags(c conf.Checker, texts []string, lists ...*RelayFlags) {
	for i, text := range texts {
		for flag := range strings.FieldsSeq(text) {
			if profileFlag.MatchString(flag) {
				flag = "transport-protocol=" + flag
			}

			m.checkFlag(c.Index(i), flag)
			for _, list := range lists {
				list.add(flag)
			}
		}
	}
}

func (m *Media) checkFlag(c conf.Checker, flag string) {
	switch {
	case !flagForm.MatchString(flag):
		c.Errorf(`%q is not a flag; write it like "symmetric" or "codec-transcode=PCMA"`, flag)
	case edgesOwnFlag.MatchString(flag):
		c.Errorf("the edge sets %q itself; remove it", flag)
	case interfaceFlag.MatchString(flag):
		c.Errorf("%q names an interface; set rtpengine_pbx_interface and rtpengine_carrier_interface instead", flag)
	case m.Mode == SRTP && encryptionFlag.MatchString(flag):
		c.Errorf(`%q would change how an "srtp" trunk encrypts; remove it, or use media = "relay"`, flag)
	}
}

func (f *RelayFlags) add(flag string) {
	key, value, hasValue := strings.Cut(flag, "=")
	if hasValue && !joinedKey.MatchString(key) {
		f.Options = slices.DeleteFunc(f.Options, func(o Option) bool { return o.Key == key })
		f.Options = append(f.Options, Option{Key: key, Value: value})
		return
	}
	if hasValue {
		flag = key + "-" + value
	}

	if what, ok := strings.CutPrefix(flag, "replace-"); ok {
		f.Replace = append(f.Replace, what)
	} else if how, ok := strings.CutPrefix(flag, "rtcp-mux-"); ok {
		f.RTCPMux = append(f.RTCPMux, how)
	} else {
		f.Words = append(f.Words, flag)
	}
}
