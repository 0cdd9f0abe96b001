package recovery

import (
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/ha/picture"
)

// The channel variables that a recovery leaves for the next one.
const (
	varLastCSeq = "pbxmate_recovery_cseq" // that of the last recovery's re-INVITE
	varHolding  = "pbxmate_recovery_hold" // the hold has not been restored yet
	varAdmitted = "pbxmate_recovery_seat" // conference_enforce_security is off for one entry
	varChecked  = "pbxmate_recovery_core" // the FreeSWITCH process on which the leg has been counted
)

// cseqMargin covers the requests that no row shows, such as INFO and UPDATE. A gap is allowed (RFC 3261 section 12.2.2).
const cseqMargin = 32

// correct edits the call's rows so that FreeSWITCH's re-INVITEs are accepted, and its legs find each other.
func (c *call) correct(now time.Time, plainPeer bool) {
	for _, l := range c.legs {
		l.dialog = l.known.Dialog.Updated(l.channel.isOutbound(), l.channel.get)
		l.correctCSeq(now, plainPeer)
		l.correctTags()
		l.renewSource()
		l.correctSRTP()
		l.setPeerHost(l.dialog.Peer.Addr())
		l.deferred = l.needsNewConnection()

		if l.channel.get(varAdmitted) != "" {
			l.channel.unset(varAdmitted, "conference_enforce_security")
		}
	}

	switch {
	case len(c.legs) == 2:
		c.legs[0].channel.set("signal_bond", c.legs[1].uuid)
		c.legs[1].channel.set("signal_bond", c.legs[0].uuid)
		c.suspendHold()
		c.deferBridge()
	case c.orphan:
		// Without a bond it would replay its dialplan, and dial its partner anew.
		c.legs[0].channel.set("signal_bond", c.legs[0].partner())
	default:
		// FreeSWITCH would wait for ever for a leg that this one once dialled.
		c.legs[0].channel.unset("signal_bond", "originate_signal_bond")
	}
}

// clockCSeq is the first CSeq that sofia-sip gives a dialog: half the seconds since 1900, in 27 bits.
func clockCSeq(now time.Time) uint64 {
	const secondsFrom1900To1970 = 2208988800
	return uint64(now.Unix()+secondsFrom1900To1970) >> 1 & (1<<27 - 1)
}

// lastCSeq is the highest that the row shows FreeSWITCH to have sent.
func (l *leg) lastCSeq() uint64 {
	last, _ := strconv.ParseUint(l.channel.get(varLastCSeq), 10, 31)
	if l.dialog.SentLastRequest(l.channel.get) {
		sent, _ := strconv.ParseUint(l.channel.get("sip_cseq"), 10, 31)
		last = max(last, sent)
	}
	return last
}

// nextCSeq is above any that FreeSWITCH has sent in the dialog.
func (l *leg) nextCSeq(now time.Time) uint64 { return max(l.lastCSeq(), clockCSeq(now)) + cseqMargin }

func (l *leg) correctCSeq(now time.Time, plainPeer bool) {
	number := l.nextCSeq(now)
	if plainPeer {
		// That node will take its CSeq from the clock, which needs a minute to pass the margin.
		number = max(l.lastCSeq()+1, clockCSeq(now))
	}

	next := strconv.FormatUint(number, 10)
	l.channel.set("sip_invite_cseq", next)
	l.channel.set(varLastCSeq, next)

	// The response to the re-INVITE sets it again, which is how Check knows of that response.
	l.channel.unset("sip_cseq")
}

// correctTags writes From and To as they were when the call began.
func (l *leg) correctTags() {
	from, to := l.dialog.Remote, l.dialog.Local
	if l.dialog.Outbound {
		from, to = to, from
	}
	if picture.Tag(from) == "" || picture.Tag(to) == "" {
		return
	}

	l.channel.set("sip_full_from", from)
	l.channel.set("sip_full_to", to)
	l.channel.unset("dlg_req_swap_direction", "sip_handle_full_from", "sip_handle_full_to")

	// FreeSWITCH would send this as its own Via, though it may be the phone's, or have a branch that was used.
	l.channel.unset("sip_recover_via")
}

// setPeerHost writes an IPv6 address in brackets. FreeSWITCH puts it into a route as it is, and then cannot send its ACK.
func (l *leg) setPeerHost(host netip.Addr) {
	switch {
	case host.Is6():
		l.channel.set("sip_network_ip", "["+host.String()+"]")
	case host.Is4():
		l.channel.set("sip_network_ip", host.String())
	}
}

// holdOffer matches the ways in which SDP asks for hold (RFC 3264 section 8.4).
var holdOffer = regexp.MustCompile(`(?m)^(a=sendonly|a=inactive|c=IN IP4 0\.0\.0\.0)`)

// suspendHold has a held call come back as two idle legs, for restoreHold to bridge and put on hold.
// FreeSWITCH would take the leg for held already, start no music, and let the audio through.
func (c *call) suspendHold() {
	for _, l := range c.legs {
		inRow := l.channel.hasFlag(flagProtoHold) && holdOffer.MatchString(l.channel.get("switch_r_sdp"))
		l.holding = inRow || l.known.Holding || l.channel.get(varHolding) != ""
		if l.holding {
			l.channel.clearFlag(flagProtoHold)
			l.channel.set("rtp_disable_hold", "true")
			l.channel.set(varHolding, "true")
		}
	}

	if slices.ContainsFunc(c.legs, func(l *leg) bool { return l.holding }) {
		c.hold = holdSuspended
		c.leaveUnbridged()
	}
}

func (c *call) leaveUnbridged() {
	for _, l := range c.legs {
		l.channel.clearFlag(flagBridgeOriginator)
	}
}

// isPlain holds for text that FreeSWITCH does not expand when it runs an application.
func isPlain(text string) bool { return !strings.Contains(text, "${") && !strings.Contains(text, `\`) }
