// Package register keeps trunks registered with their carriers.
package register

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/scheduler"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/trunk"
)

// Sender is the transaction layer.
type Sender interface {
	// Send runs one client transaction on a copy of request, and returns its final response.
	Send(ctx context.Context, request *sip.Message, to sip.Endpoint, socket netip.AddrPort) (*sip.Message, error)
	// Contact is the edge's own URI, as that peer must see it.
	Contact(to sip.Endpoint, socket netip.AddrPort) (sip.URI, error)
	// Ping sends a keepalive. It fails when the connection has gone.
	Ping(to sip.Endpoint, socket netip.AddrPort) error
}

// pace spares the carrier a flood. AtOnce is high so that a dead carrier's trunks do not hold up another's.
var pace = scheduler.Pace{AtOnce: 4096, PerSecond: 500}

// Client is safe for concurrent use.
type Client struct {
	// OnFailure, if set before Run, gets the Call-ID of each attempt that fails. It must not wait.
	OnFailure func(callID string)

	sender   Sender
	resolver *resolve.Resolver
	secret   conf.Secret
	log      *slog.Logger
	counts   digest.Counts
	attempts *scheduler.Scheduler[*line]
	pings    *scheduler.Scheduler[path]

	mu     sync.Mutex
	active bool
	owns   func(trunk string) bool
	lines  map[string]*line
	paths  map[path]map[*line]struct{} // the lines that each keepalive serves
}

// line is one trunk's registration.
type line struct {
	trunk     *trunk.Trunk // the latest settings
	removed   bool
	ours      bool      // this node is active, and owns the trunk
	term      uint32    // changes with ours, so that an attempt from before is ignored
	notBefore time.Time // the end of the initial delay
	session   session
	failure   *failure // of the last attempt
	failures  int      // in a row
	next      time.Time
}

func (l *line) wanted() bool { return !l.removed && l.trunk.Register && !l.trunk.Disabled }

// New makes an inactive registrar. The secret gives each trunk the same Call-ID on every node and after a restart.
func New(sender Sender, resolver *resolve.Resolver, secret conf.Secret, log *slog.Logger) *Client {
	return &Client{
		sender: sender, resolver: resolver, secret: secret, log: log,
		attempts: scheduler.New[*line](), pings: scheduler.New[path](),
		lines: map[string]*line{}, paths: map[path]map[*line]struct{}{},
	}
}

// Configure registers the trunks that are new or changed, and unregisters those that are gone or disabled.
func (r *Client) Configure(trunks []*trunk.Trunk) {
	r.mu.Lock()
	defer r.mu.Unlock()
	listed := make(map[string]struct{}, len(trunks))
	for _, t := range trunks {
		listed[t.Name] = struct{}{}
		r.configure(t)
	}
	for name, l := range r.lines {
		if _, ok := listed[name]; !ok && !l.removed {
			l.removed = true
			r.restart(l)
		}
	}
}

func (r *Client) configure(t *trunk.Trunk) {
	l := r.lines[t.Name]
	if l == nil {
		if t.Register {
			l = &line{trunk: t, notBefore: time.Now().Add(t.RegisterDelay.Std())}
			r.lines[t.Name] = l
			r.claim(l)
		}
		return
	}
	old, wasWanted := l.trunk, l.wanted()
	l.trunk, l.removed = t, false
	if held := l.session.binding; held != nil && sameBinding(held.trunk, t) && held.trunk.Credentials() == t.Credentials() {
		l.session.binding = held.under(t) // or it would keep the old settings in memory
	}
	if wasWanted != l.wanted() || !sameBinding(old, t) || old.Credentials() != t.Credentials() || old.Expires != t.Expires {
		r.restart(l)
	} else {
		r.keepAlive(l)
	}
}

// sameBinding reports whether both would make the same binding, at the same servers.
func sameBinding(a, b *trunk.Trunk) bool {
	return a.RegisterUser == b.RegisterUser && a.RegisterDomain == b.RegisterDomain && a.Socket == b.Socket &&
		a.ContactUser == b.ContactUser && a.ContactAddress == b.ContactAddress && slices.Equal(registrars(a), registrars(b))
}

// registrars lists where REGISTER is sent, in order.
func registrars(t *trunk.Trunk) (addresses []sip.URI) {
	if t.RegisterProxy.Host != "" {
		return []sip.URI{t.RegisterProxy}
	}
	for _, gateway := range t.Gateways {
		if !gateway.Disabled {
			addresses = append(addresses, gateway.Address)
		}
	}
	return addresses
}

// restart makes the line's next attempt now, with no memory of failures.
func (r *Client) restart(l *line) {
	l.failure, l.failures = nil, 0
	switch {
	case l.ours && l.wanted() && time.Now().Before(l.notBefore):
		r.schedule(l, l.notBefore)
	case l.ours:
		r.schedule(l, time.Now())
	case l.removed || !l.trunk.Register:
		delete(r.lines, l.trunk.Name)
	}
}

func (r *Client) schedule(l *line, due time.Time) {
	if l.next.IsZero() || due.Before(l.next) {
		l.next = due
	}
	r.attempts.By(l, due)
}

// claim starts or stops a line, as this node's role says. It never unregisters: another node may hold the binding.
func (r *Client) claim(l *line) {
	ours := r.active && (r.owns == nil || r.owns(l.trunk.Name))
	if ours == l.ours {
		return
	}
	l.ours, l.next = ours, time.Time{}
	l.term++
	r.attempts.Cancel(l)
	r.keep(l, session{minExpires: l.session.minExpires, cseq: l.session.cseq, era: l.session.era})
	r.restart(l)
}

// SetActive starts or stops registering. Stopping never unregisters.
func (r *Client) SetActive(active bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.active = active
	r.claimAll()
}

// SetOwner limits this node to the trunks that it owns; call it again when that changes.
// The registrar is locked while it calls owns, which must not wait.
func (r *Client) SetOwner(owns func(trunk string) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.owns = owns
	r.claimAll()
}

func (r *Client) claimAll() {
	for _, l := range r.lines {
		r.claim(l)
	}
}

// Refresh registers a trunk now, whatever it was waiting for.
func (r *Client) Refresh(trunk string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if l := r.lines[trunk]; l != nil && l.ours && l.wanted() {
		l.notBefore = time.Time{}
		r.schedule(l, time.Now())
	}
}

// Run sends the requests. When ctx ends, the registrations are left standing.
func (r *Client) Run(ctx context.Context) {
	var group sync.WaitGroup
	group.Go(func() { r.pings.Run(ctx, pingPace, r.ping) })
	r.attempts.Run(ctx, pace, r.attend)
	group.Wait()
}
