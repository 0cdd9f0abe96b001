// Package register keeps trunks registered with their carriers.
package register

import (
	"context"
	"log/slog"
	"net/netip"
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

	sender    Sender
	resolver  *resolve.Resolver
	secret    conf.Secret
	log       *slog.Logger
	counts    digest.Counts
	refreshes *scheduler.Scheduler[*registration]
	pings     *scheduler.Scheduler[path]

	mu            sync.Mutex
	active        bool
	owns          func(trunk string) bool
	registrations map[string]*registration
	paths         map[path]map[*registration]struct{} // the registrations that each keepalive serves
}

// New makes an inactive client. The secret gives each trunk the same Call-ID on every node and after a restart.
func New(sender Sender, resolver *resolve.Resolver, secret conf.Secret, log *slog.Logger) *Client {
	return &Client{
		sender: sender, resolver: resolver, secret: secret, log: log,
		refreshes: scheduler.New[*registration](), pings: scheduler.New[path](),
		registrations: map[string]*registration{}, paths: map[path]map[*registration]struct{}{},
	}
}

// Configure registers the trunks that are new or changed, and unregisters those that are gone or disabled.
func (c *Client) Configure(trunks []*trunk.Trunk) {
	c.mu.Lock()
	defer c.mu.Unlock()
	listed := make(map[string]struct{}, len(trunks))
	for _, t := range trunks {
		listed[t.Name] = struct{}{}
		c.configure(t)
	}
	for name, reg := range c.registrations {
		if _, ok := listed[name]; !ok && !reg.removed {
			reg.removed = true
			c.restart(reg)
		}
	}
}

func (c *Client) configure(t *trunk.Trunk) {
	reg := c.registrations[t.Name]
	if reg == nil {
		if t.Register {
			reg = &registration{trunk: t, notBefore: time.Now().Add(t.RegisterDelay.Std())}
			c.registrations[t.Name] = reg
			c.claim(reg)
		}
		return
	}
	old, wasWanted := reg.trunk, reg.wanted()
	reg.trunk, reg.removed = t, false
	if held := reg.session.binding; held != nil && sameBinding(held.trunk, t) && held.trunk.Credentials() == t.Credentials() {
		reg.session.binding = held.under(t) // or it would keep the old settings in memory
	}
	if wasWanted != reg.wanted() || !sameBinding(old, t) || old.Credentials() != t.Credentials() || old.Expires != t.Expires {
		c.restart(reg)
	} else {
		c.keepAlive(reg)
	}
}

// restart makes the registration's next attempt now, with no memory of failures.
func (c *Client) restart(reg *registration) {
	reg.failure, reg.failures = nil, 0
	switch {
	case reg.owned && reg.wanted() && time.Now().Before(reg.notBefore):
		c.schedule(reg, reg.notBefore)
	case reg.owned:
		c.schedule(reg, time.Now())
	case reg.removed || !reg.trunk.Register:
		delete(c.registrations, reg.trunk.Name)
	}
}

func (c *Client) schedule(reg *registration, due time.Time) {
	if reg.next.IsZero() || due.Before(reg.next) {
		reg.next = due
	}
	c.refreshes.By(reg, due)
}

// claim starts or stops a registration, as this node's role says. It never unregisters: another node may hold the binding.
func (c *Client) claim(reg *registration) {
	owned := c.active && (c.owns == nil || c.owns(reg.trunk.Name))
	if owned == reg.owned {
		return
	}
	reg.owned, reg.next = owned, time.Time{}
	reg.term++
	c.refreshes.Cancel(reg)
	c.setSession(reg, session{minExpires: reg.session.minExpires, cseq: reg.session.cseq, era: reg.session.era})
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
	var group sync.WaitGroup
	group.Go(func() { c.pings.Run(ctx, pingPace, c.ping) })
	c.refreshes.Run(ctx, pace, c.refresh)
	group.Wait()
}
