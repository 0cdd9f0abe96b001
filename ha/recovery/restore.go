package recovery

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"pbxmate/ha/rollover"
)

// holdState is how far a hold has been restored. It goes through these in order, and then back to the first.
type holdState int

const (
	holdNone       holdState = iota
	holdSuspended            // the legs are idle
	holdBridging             // they are being bridged, with the audio to the holder muted
	holdRequesting           // a new offer is out, to which the holder answers with its hold (RFC 6337 section 5.3)
)

const (
	holdTimeout = 3 * time.Second // for the holder to answer the offer
	// audioWait is how long a phone may be silent, as on hold, and still have its rollover counter restored.
	audioWait = time.Hour
)

// restoreHold lets FreeSWITCH itself put the call on hold, so that music, lamps and resuming work as ever.
func (k *checker) restoreHold(ctx context.Context, c *call) verdict {
	holders := slices.DeleteFunc(slices.Clone(c.legs), func(l *leg) bool { return !l.holding })
	onHolders := func(name, arguments string) {
		for _, l := range holders {
			k.command(ctx, l, name, arguments)
		}
	}
	waited := k.clock.since(c.holdSince)
	isActive := func(l *leg) bool { return l.dump["Channel-Call-State"] != "HELD" }

	switch {
	case c.hold == holdSuspended:
		onHolders("uuid_audio", "start write mute 1")
		k.bridge(ctx, c)
		c.hold, c.holdSince = holdBridging, k.clock.now()
	case c.hold == holdBridging && c.isIdle() && waited > responseTimeout:
		return NotRecovered
	case c.hold == holdBridging && c.isIdle():
		k.bridge(ctx, c)
	case c.hold == holdBridging:
		onHolders("uuid_setvar", "rtp_disable_hold")
		onHolders("uuid_setvar", varHolding)
		onHolders("uuid_media_reneg", "")
		c.hold, c.holdSince = holdRequesting, k.clock.now()
	case c.hold == holdRequesting && (waited > holdTimeout || !slices.ContainsFunc(holders, isActive)):
		onHolders("uuid_audio", "stop")
		c.hold = holdNone
	}
	return pending
}

// restoreTimers schedules the leg's hang-up anew. One that fell due during the failover happens at once.
func (k *checker) restoreTimers(ctx context.Context, l *leg) {
	if l.restored || l.known.HangupAt.IsZero() {
		return
	}

	l.restored = true
	due := max(l.known.HangupAt.Unix(), time.Now().Unix()+1)
	_, err := k.fs.api(ctx, fmt.Sprintf("sched_hangup %d %s ALLOTTED_TIMEOUT", due, l.uuid))
	k.warn(l, "cannot schedule a hang-up again", err)
}

// finish is for a leg that is back in its bridge or application.
func (k *checker) finish(ctx context.Context, l *leg) {
	k.trackAgent(ctx, l)
	if l.dump.Var("sip_invite_cseq") != "" {
		k.command(ctx, l, "uuid_setvar", "sip_invite_cseq")
	}
	if l.dump.Var(varAdmitted) != "" {
		// The next conference that it is sent to must ask for its PIN.
		k.command(ctx, l, "uuid_setvar", "conference_enforce_security")
		k.command(ctx, l, "uuid_setvar", varAdmitted)
	}

	key, isSecure := rollover.ParseKey(l.dump.Var("srtp_remote_audio_crypto_key"))
	local, err := netip.ParseAddrPort(net.JoinHostPort(l.dump.Var("local_media_ip"), l.dump.Var("local_media_port")))
	if !isSecure || err != nil {
		return
	}
	k.background(func() {
		ctx, cancel := context.WithTimeout(ctx, audioWait)
		defer cancel()

		err := rollover.Restore(ctx, local, key)
		if ctx.Err() == nil {
			k.warn(l, "cannot check the SRTP of a recovered leg", err)
		}
	})
}

// isEntering holds while a conference has not yet read conference_enforce_security.
func (l *leg) isEntering() bool {
	return l.dump.Var(varAdmitted) != "" && l.dump.Var("conference_member_id") == ""
}
