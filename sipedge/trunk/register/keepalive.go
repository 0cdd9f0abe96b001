package register

import (
	"context"
	"net/netip"
	"time"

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

// keep stores a line's session, and moves the line to the path of its binding.
func (r *Client) keep(l *line, s session) {
	if old := l.session.binding; old != nil && (s.binding == nil || s.binding.path() != old.path()) {
		if delete(r.paths[old.path()], l); len(r.paths[old.path()]) == 0 {
			delete(r.paths, old.path())
			r.pings.Cancel(old.path())
		}
	}
	l.session = s
	r.keepAlive(l)
}

func (r *Client) keepAlive(l *line) {
	held, interval := l.session.binding, l.trunk.Keepalive.Std()
	if held == nil || interval == 0 {
		return
	}
	if r.paths[held.path()] == nil {
		r.paths[held.path()] = map[*line]struct{}{}
	}
	r.paths[held.path()][l] = struct{}{}
	r.pings.By(held.path(), time.Now().Add(interval))
}

// ping registers a path's trunks again when its connection has gone, since the carrier cannot reach them.
func (r *Client) ping(_ context.Context, p path) {
	err := r.sender.Ping(p.server, p.socket)
	r.mu.Lock()
	defer r.mu.Unlock()
	var shortest time.Duration
	for l := range r.paths[p] {
		interval := l.trunk.Keepalive.Std()
		if interval == 0 || l.failure != nil && time.Now().After(l.session.binding.expires()) {
			continue
		}
		if shortest == 0 || interval < shortest {
			shortest = interval
		}
		if err != nil && l.failure == nil {
			r.schedule(l, time.Now())
		}
	}
	if shortest > 0 {
		r.pings.By(p, time.Now().Add(shortest))
	}
}
