package register

import (
	"context"
	"net/netip"
	"time"

	"pbxmate/internal/fault"
	"pbxmate/internal/scheduler"
	"pbxmate/sipedge/sip"
)

var pingPace = scheduler.Pace{AtOnce: 16, PerSecond: 5000}

// path is a connection or a NAT binding. One keepalive serves all trunks that are registered over it.
type path struct {
	server sip.Endpoint
	socket netip.AddrPort
}

func (b *binding) path() path { return path{b.server, b.trunk.Socket} }

// setSession stores a registration's session, and moves the registration to the path of its binding.
func (c *Client) setSession(reg *registration, s session) {
	if old := reg.session.binding; old != nil && (s.binding == nil || s.binding.path() != old.path()) {
		c.leave(old.path(), reg)
	}

	reg.session = s
	c.keepAlive(reg)
}

// leave stops a path's keepalive with its last registration.
func (c *Client) leave(p path, reg *registration) {
	delete(c.paths[p], reg)
	if len(c.paths[p]) == 0 {
		delete(c.paths, p)
		c.pings.Cancel(p)
	}
}

func (c *Client) keepAlive(reg *registration) {
	held := reg.session.binding
	if held == nil {
		return
	}
	if c.paths[held.path()] == nil {
		c.paths[held.path()] = map[*registration]struct{}{}
	}
	c.paths[held.path()][reg] = struct{}{}

	if interval := reg.keepaliveInterval(); interval > 0 {
		c.pings.By(held.path(), time.Now().Add(interval))
	}
}

// keepaliveInterval is for a registration with a binding. It stays within the Flow-Timer (RFC 5626 section 4.4.1).
func (reg *registration) keepaliveInterval() time.Duration {
	interval := reg.trunk.Keepalive.Std()
	if limit := reg.session.binding.flowTimer; limit > 0 {
		return min(interval, limit-limit/5)
	}
	return interval
}

// ping sends a path's keepalive. A panic says nothing about the connection, so the next one is sent as usual.
func (c *Client) ping(_ context.Context, p path) {
	var err error
	_ = fault.Edge.Contain(c.log, func() { err = c.sender.Ping(p.server, p.socket) })
	c.afterPing(p, err)
}

// afterPing registers a path's trunks again when its connection has gone, since the carrier cannot reach them.
func (c *Client) afterPing(p path, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()

	var shortest time.Duration
	for reg := range c.paths[p] {
		interval := reg.keepaliveInterval()
		lapsed := reg.failure != nil && time.Now().After(reg.session.binding.expires())
		if interval == 0 || lapsed {
			continue
		}

		if shortest == 0 || interval < shortest {
			shortest = interval
		}
		if err != nil && reg.failure == nil {
			c.schedule(reg, time.Now())
		}
	}

	if shortest > 0 {
		c.pings.By(p, time.Now().Add(shortest))
	}
}
