package register

import (
	"net/netip"
	"time"

	"pbxmate/sipedge/sip"
)

const (
	// promptRecoveries is how many lost connections in a row are replaced at once. After that the
	// wait doubles, or a carrier that closes each connection would get a flood (RFC 5626 section 4.5).
	promptRecoveries = 3
	// steadyTime without a loss ends such a row.
	steadyTime = time.Minute
)

// losses counts a registration's lost connections.
type losses struct {
	inARow   int
	replaced time.Time // when the last was to be
}

// add counts one, and says when to register again.
func (l *losses) add(longestWait time.Duration) time.Time {
	if time.Since(l.replaced) > steadyTime {
		l.inARow = 0
	}
	l.inARow++

	l.replaced = time.Now()
	if l.inARow > promptRecoveries {
		wait := time.Second << min(l.inARow-promptRecoveries-1, 16)
		l.replaced = l.replaced.Add(min(wait, longestWait))
	}
	return l.replaced
}

// ConnectionLost registers the trunks of a connection again, since the carrier cannot reach
// them without it (RFC 5626 section 4.4.1). carried says whether it led to a server from a socket.
func (c *Client) ConnectionLost(carried func(server sip.Endpoint, socket netip.AddrPort) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()

	for p, registrations := range c.paths {
		if carried(p.server, p.socket) {
			for reg := range registrations {
				c.recoverFromLoss(reg)
			}
		}
	}

	// A 2xx may have come just before the loss, and not be stored yet.
	for u := range c.updates {
		if carried(u.path.server, u.path.socket) {
			u.connectionLost = true
		}
	}
}

// recoverFromLoss leaves a failed registration to its own back-off, and a running update to its end.
func (c *Client) recoverFromLoss(reg *registration) {
	if reg.failure == nil && !reg.next.IsZero() {
		c.schedule(reg, reg.losses.add(reg.trunk.RegisterRetry.Std()))
	}
}
