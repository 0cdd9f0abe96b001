package recovery

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"pbxmate/ha/picture"
)

// reconnectTimeout is how long a leg waits for its phone. Phones test their connection about every 30 seconds.
const reconnectTimeout = 35 * time.Second

// needsNewConnection holds for a phone or a calling trunk on TCP or TLS, whose connection went with the old master.
// A re-INVITE that cannot be delivered ends the leg, so its row is kept from FreeSWITCH until there is a way.
func (l *leg) needsNewConnection() bool {
	user, _ := l.user()
	isStream := l.dialog.Transport == "tcp" || l.dialog.Transport == "tls"
	dialledUs := !l.dialog.Outbound && l.namesOwnHost() // FreeSWITCH would connect to the port that it called from
	return isStream && (user != "" || dialledUs) && l.channel.get("sip_invite_record_route") == ""
}

// namesOwnHost holds when the far end's Contact is on the host that its messages came from.
func (l *leg) namesOwnHost() bool {
	return picture.AddressOf(l.dialog.Target).Addr() == l.dialog.Peer.Addr()
}

func (l *leg) user() (name, domain string) {
	get := l.channel.get
	if l.dialog.Outbound {
		return get("dialed_user"), get("dialed_domain")
	}
	return get("sip_auth_username"), get("sip_auth_realm")
}

// deferBridge leaves the bridge to Check, since FreeSWITCH cannot make it with a leg that is hearing music.
func (c *call) deferBridge() {
	bypassesMedia := c.legs[0].channel.get("signal_bridge_to") != ""
	c.awaitsPhone = slices.ContainsFunc(c.legs, isDeferred) && !bypassesMedia
	if c.awaitsPhone {
		c.leaveUnbridged()
	}
}

func isDeferred(l *leg) bool { return l.deferred }

func (k *checker) wasReleased(l *leg) bool { return l.invited.After(k.began) }

// musicDelay spares a call the music when its phone is back at once.
const musicDelay = time.Second

// playToWaiting gives hold music to a party whose partner has not connected again yet.
func (k *checker) playToWaiting(ctx context.Context, c *call) {
	if !c.awaitsPhone || !slices.ContainsFunc(c.legs, isDeferred) || k.clock.since(k.began) < musicDelay {
		return
	}

	// Someone who hears music does not expect to be heard.
	k.withdraw(c.legs...)
	for _, l := range c.legs {
		switch {
		case !l.hasResponded() || l.holding || l.hearsMusic:
		case l.isIn("CS_RESET"):
			k.command(ctx, l, "uuid_park", "")
		case l.isIn("CS_PARK"):
			k.command(ctx, l, "uuid_broadcast", "endless_playback::${hold_music} aleg")
			l.hearsMusic = true
		}
	}
}

// probe finds out whether the phone takes connections itself, as one that is not behind NAT does.
type probe struct {
	reached atomic.Pointer[netip.AddrPort]
}

func (c *Calls) startProbe(ctx context.Context, l *leg) *probe {
	p := &probe{}
	if !l.namesOwnHost() {
		return p
	}

	contact := picture.AddressOf(l.dialog.Target)
	if user, _ := l.user(); user == "" {
		p.reached.Store(&contact) // it does not register, so there is no other way to wait for
		return p
	}

	c.background(func() {
		connection, err := (&net.Dialer{Timeout: askTimeout}).DialContext(ctx, "tcp", contact.String())
		if err == nil {
			_ = connection.Close()
			p.reached.Store(&contact)
		}
	})
	return p
}

// newConnection is where the leg's phone can now be reached. It is not valid while there is no such place.
func (l *leg) newConnection(registrations []picture.Registration) netip.AddrPort {
	user, domain := l.user()
	contact := picture.AddressOf(l.dialog.Target).Addr()

	for _, r := range slices.Backward(registrations) {
		sameUser := r.Profile == l.profile && r.User == user && strings.EqualFold(r.Domain, cmp.Or(domain, r.Domain))
		sameTransport := strings.Contains(strings.ToLower(r.Contact), "transport="+l.dialog.Transport) || strings.Contains(r.Contact, "sips:")

		// A user may have several phones behind one NAT. Their private addresses tell them apart, where Contact has those.
		registered := picture.AddressOf(r.Contact).Addr()
		samePhone := r.Source.Addr() == l.dialog.Peer.Addr() &&
			(registered == contact || registered == r.Source.Addr() || contact == r.Source.Addr())
		if sameUser && sameTransport && samePhone {
			return r.Source
		}
	}

	if reached := l.probe.reached.Load(); reached != nil {
		return *reached
	}
	return netip.AddrPort{}
}

// routeTo has the leg's requests sent over the connection to address.
func (l *leg) routeTo(address netip.AddrPort) {
	route := fmt.Sprintf("sip:%s;transport=%s", address, l.dialog.Transport)

	l.setPeerHost(address.Addr())
	l.channel.set("sip_network_port", strconv.Itoa(int(address.Port())))
	l.channel.set("sip_transport", l.dialog.Transport)
	l.channel.set("sip_route_uri", route)
	l.channel.set("sip_invite_route_uri", "<"+route+";lr>")

	// With this, FreeSWITCH would write a route of its own, over UDP.
	l.channel.unset("sip_nat_detected")
	l.deferred = false
}
