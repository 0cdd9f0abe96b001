// Package register keeps trunks registered with their carriers, as the client of RFC 3261 section 10.2.
//
// The Client holds one registration for each trunk. When one is due, refresh.go runs an update,
// which adds, refreshes or removes its binding, and schedules the next.
package register

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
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
	// OnFailure, if set before Run, gets the Call-ID of each update that fails. It must not wait.
	OnFailure func(callID string)
	// OnBound, if set before Run, gets each new binding's server, and the address
	// at which that saw the edge if it was not the edge's own. It must not wait.
	OnBound func(t *trunk.Trunk, server sip.Endpoint, learned netip.AddrPort)

	sender    Sender
	resolver  *resolve.Resolver
	secret    conf.Secret
	log       *slog.Logger
	counts    digest.NonceCounts
	refreshes *scheduler.Scheduler[*registration]
	pings     *scheduler.Scheduler[path]

	mu            sync.Mutex
	active        bool
	owns          func(trunk string) bool
	registrations map[string]*registration
	paths         map[path]map[*registration]struct{} // the registrations that are bound over each
	updates       map[*update]struct{}                // those that run
}

// New makes an inactive client.
// The secret gives each trunk the same Call-ID on every node and after a restart.
func New(sender Sender, resolver *resolve.Resolver, secret conf.Secret, log *slog.Logger) *Client {
	c := &Client{
		sender:        sender,
		resolver:      resolver,
		secret:        secret,
		log:           log,
		refreshes:     scheduler.New[*registration](),
		pings:         scheduler.New[path](),
		registrations: map[string]*registration{},
		paths:         map[path]map[*registration]struct{}{},
		updates:       map[*update]struct{}{},
	}
	c.refreshes.Log, c.pings.Log = log, log
	return c
}

// Configure registers the trunks that are new or changed, and unregisters those that are gone or disabled.
func (c *Client) Configure(trunks []*trunk.Trunk) {
	c.mu.Lock()
	defer c.mu.Unlock()

	listed := make(map[string]struct{}, len(trunks))
	for _, t := range trunks {
		listed[t.Name] = struct{}{}

		if reg := c.registrations[t.Name]; reg != nil {
			c.reconfigure(reg, t)
		} else if t.Register {
			c.add(t)
		}
	}

	for name, reg := range c.registrations {
		if _, ok := listed[name]; !ok && !reg.removed {
			reg.removed = true
			c.restart(reg)
		}
	}
}

func (c *Client) add(t *trunk.Trunk) {
	reg := &registration{trunk: t, notBefore: time.Now().Add(t.RegisterDelay.Std())}
	c.registrations[t.Name] = reg
	c.claim(reg)
}

// reconfigure sends a REGISTER only if the new settings would change it.
func (c *Client) reconfigure(reg *registration, t *trunk.Trunk) {
	old, wasWanted := reg.trunk, reg.wanted()
	reg.trunk = t
	reg.removed = false

	if held := reg.session.binding; held != nil && sameAccount(held.trunk, t) {
		reg.session.binding = held.under(t) // or it would keep the old settings in memory
	}

	if wasWanted != reg.wanted() || !sameAccount(old, t) || !sameRequest(old, t) {
		c.restart(reg)
	} else {
		c.keepAlive(reg)
	}
}

// restart makes the registration's next update now, with no memory of failures.
func (c *Client) restart(reg *registration) {
	reg.forgetFailures()

	switch {
	case reg.owned && reg.wanted() && time.Now().Before(reg.notBefore):
		c.schedule(reg, reg.notBefore)
	case reg.owned:
		c.schedule(reg, time.Now())
	case reg.obsolete():
		delete(c.registrations, reg.trunk.Name)
	}
}

func (c *Client) schedule(reg *registration, due time.Time) {
	if reg.next.IsZero() || due.Before(reg.next) {
		reg.next = due
	}
	c.refreshes.By(reg, due)
}

// claim starts or stops a registration, as this node's role says.
// It never unregisters: another node may hold the binding.
func (c *Client) claim(reg *registration) {
	owned := c.active && (c.owns == nil || c.owns(reg.trunk.Name))
	if owned == reg.owned {
		return
	}

	reg.owned = owned
	reg.term++

	reg.next = time.Time{}
	c.refreshes.Cancel(reg)
	c.setSession(reg, reg.session.unbound())
	c.restart(reg)
}

// SetActive starts or stops registering. Stopping never unregisters.
func (c *Client) SetActive(active bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.active = active
	c.claimAll()
}

// SetOwner limits this node to the trunks that it owns; call it again when that changes.
// The client is locked while it calls owns, which must not wait.
func (c *Client) SetOwner(owns func(trunk string) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.owns = owns
	c.claimAll()
}

func (c *Client) claimAll() {
	for _, reg := range c.registrations {
		c.claim(reg)
	}
}

// Refresh registers a trunk now, whatever it was waiting for.
func (c *Client) Refresh(trunk string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if reg := c.registrations[trunk]; reg != nil && reg.owned && reg.wanted() {
		reg.notBefore = time.Time{}
		c.schedule(reg, time.Now())
	}
}

// Run sends the requests. When ctx ends, the registrations are left standing.
func (c *Client) Run(ctx context.Context) {
	var loops sync.WaitGroup
	start := func(loop func(context.Context)) {
		loops.Go(func() {
			fault.Edge.KeepRunning(ctx, c.log, loop)
		})
	}

	start(func(ctx context.Context) { c.refreshes.Run(ctx, pace, c.refresh) })
	start(func(ctx context.Context) { c.pings.Run(ctx, pingPace, c.ping) })
	loops.Wait()
}
