package recovery

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"pbxmate/ha/picture"
	"pbxmate/ha/rawudp"
)

// resendAfter are the pauses of Timer E (RFC 3261 section 17.1.2.2). Any response goes to FreeSWITCH, so all are used.
var resendAfter = []time.Duration{500 * time.Millisecond, time.Second, 2 * time.Second, 0}

// dismiss tells a phone, in FreeSWITCH's name, that a leg which no FreeSWITCH has is over. Only UDP can be spoken so.
func (c *Calls) dismiss(ctx context.Context, dialog picture.Dialog, messages []string) {
	source, ok := c.floatingSource(dialog)
	if !ok || dialog.Transport != "udp" || len(messages) == 0 {
		return
	}

	c.background(func() {
		for _, wait := range resendAfter {
			for _, message := range messages {
				if err := rawudp.Send(ctx, source, dialog.Peer, []byte(message)); err != nil {
					c.options.Log.Warn("cannot end a lost call on its phone", "call_id", dialog.CallID, "error", err)
					return
				}
			}

			pause(ctx, wait)
			if ctx.Err() != nil {
				return
			}
		}
	})
}

// floatingSource is the address that the profile is bound to. Behind NAT, the profile goes by another.
func (c *Calls) floatingSource(dialog picture.Dialog) (netip.AddrPort, bool) {
	if slices.Contains(c.options.Floating, dialog.Source.Addr()) {
		return dialog.Source, dialog.Peer.IsValid()
	}

	for _, floating := range c.options.Floating {
		if floating.Is4() == dialog.Peer.Addr().Is4() {
			return netip.AddrPortFrom(floating, dialog.Source.Port()), dialog.Peer.IsValid()
		}
	}
	return netip.AddrPort{}, false
}

// farewell is what ends a leg that has no row.
func farewell(leg picture.Leg, now time.Time) []string {
	d := leg.Dialog
	switch {
	case leg.Answered && picture.Tag(d.Local) != "":
		return bye(d, clockCSeq(now)+cseqMargin)
	case d.Via == "":
		return nil
	case d.Outbound:
		// The CANCEL has the INVITE's To (section 9.1), and the ACK is for the 487 that follows (section 17.1.1.3).
		// The BYE is for a phone that was answered in the meantime.
		untagged := strings.Replace(d.Remote, ";tag="+picture.Tag(d.Remote), "", 1)
		return append([]string{
			sipMessage("CANCEL "+d.RequestURI+" SIP/2.0", d.Via, d.Local, untagged, d.CallID, fmt.Sprint(d.CSeq, " CANCEL")),
			sipMessage("ACK "+d.RequestURI+" SIP/2.0", d.Via, d.Local, d.Remote, d.CallID, fmt.Sprint(d.CSeq, " ACK")),
		}, bye(d, uint64(d.CSeq)+cseqMargin)...)
	}

	to := d.Local
	if picture.Tag(to) == "" {
		to += ";tag=" + rand.Text()
	}
	return []string{sipMessage("SIP/2.0 480 Temporarily Unavailable", d.Via, d.Remote, to, d.CallID, fmt.Sprint(d.CSeq, " INVITE"))}
}

func bye(d picture.Dialog, cseq uint64) []string {
	if picture.Tag(d.Local) == "" || picture.Tag(d.Remote) == "" {
		return nil
	}

	var route []string
	if d.Routes != "" {
		route = []string{"Route: " + d.Routes}
	}
	via := fmt.Sprintf("SIP/2.0/UDP %s;rport;branch=z9hG4bK%s", d.Source, rand.Text())
	return []string{sipMessage("BYE "+d.Target+" SIP/2.0", via, d.Local, d.Remote, d.CallID, fmt.Sprint(cseq, " BYE"), route...)}
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func sipMessage(firstLine, via, from, to, callID, cseq string, more ...string) string {
	lines := slices.Concat([]string{
		firstLine, "Via: " + via, "From: " + from, "To: " + to, "Call-ID: " + callID, "CSeq: " + cseq,
	}, more, []string{"Max-Forwards: 70", `Reason: Q.850;cause=41;text="failover"`, "Content-Length: 0"})

	for i, line := range lines {
		lines[i] = lineBreaks.Replace(line)
	}
	return strings.Join(lines, "\r\n") + "\r\n\r\n"
}
