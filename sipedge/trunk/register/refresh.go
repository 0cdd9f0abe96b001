package register

import (
	"context"
	"math/rand/v2"
	"time"

	"pbxmate/internal/fault"
	"pbxmate/sipedge/trunk"
)

const (
	firstRetry        = 2 * time.Second
	firstRefusedRetry = time.Minute // carriers lock an account that keeps failing
	maxRetryAfter     = 24 * time.Hour
	unregisterTries   = 3
)

// refresh makes one update of the binding, and schedules the next (RFC 3261 section 10.2.4).
func (c *Client) refresh(ctx context.Context, reg *registration) {
	u := c.begin(reg)
	if u == nil {
		return
	}

	failed := u.run(ctx)
	c.finish(ctx, u, failed)
}

// begin is nil when the trunk is not this node's to register.
func (c *Client) begin(reg *registration) *update {
	c.mu.Lock()
	defer c.mu.Unlock()

	reg.next = time.Time{}
	if !reg.owned {
		return nil
	}

	u := &update{client: c, registration: reg, trunk: reg.trunk, term: reg.term, session: reg.session, goal: removeBinding}
	if reg.wanted() {
		u.goal = holdBinding
	}
	if reg.failures > 0 || u.session.binding == nil {
		u.session.catchUp()
	}
	c.updates[u] = struct{}{}
	return u
}

// finish stores what an update did.
func (c *Client) finish(ctx context.Context, u *update, failed *failure) {
	c.mu.Lock()
	defer c.mu.Unlock()

	delete(c.updates, u)
	reg := u.registration
	if reg.term != u.term || ctx.Err() != nil {
		// The result no longer counts, but the registrar has seen these CSeq numbers.
		reg.session.cseq = u.session.cseq
		reg.session.era = u.session.era
		return
	}

	wasBound := reg.session.binding != nil
	c.setSession(reg, u.session)

	switch {
	case u.goal == holdBinding && failed == nil:
		c.scheduleRefresh(reg, wasBound)
		if u.connectionLost {
			c.recoverFromLoss(reg)
		}
	case u.goal == holdBinding, failed != nil && reg.failures+1 < unregisterTries:
		c.retry(reg, failed)
	default:
		c.retire(reg, wasBound, failed)
	}
}

func (c *Client) scheduleRefresh(reg *registration, wasBound bool) {
	held := reg.session.binding
	if c.OnBound != nil && held.trunk.ContactAddress == "" {
		c.OnBound(held.trunk, held.server, held.learned)
	}
	if !wasBound || reg.failure != nil {
		c.log.Info("registered", "trunk", reg.trunk.Name, "server", held.server.String(), "expires", held.granted)
	}

	reg.forgetFailures()
	c.schedule(reg, held.refreshAt())
}

func (c *Client) retry(reg *registration, failed *failure) {
	wait := backoff(reg.trunk, failed, reg.failures)
	if reg.failure == nil || reg.failure.reason != failed.reason {
		c.log.Warn("registration failed",
			"trunk", reg.trunk.Name, "reason", failed.reason, "retry", wait.Round(time.Millisecond))
	}

	reg.failure = failed
	reg.failures++
	c.schedule(reg, time.Now().Add(wait))

	if c.OnFailure != nil {
		_ = fault.Edge.Contain(c.log, func() { c.OnFailure(reg.session.callID(c.secret, reg.trunk)) }) // it logs
	}
}

// retire ends a registration that was not wanted, unless it has come back meanwhile.
func (c *Client) retire(reg *registration, wasBound bool, failed *failure) {
	name := reg.trunk.Name
	if failed != nil {
		c.log.Warn("could not unregister; the registration is left to expire", "trunk", name, "reason", failed.reason)
	} else if wasBound {
		c.log.Info("unregistered", "trunk", name)
	}

	c.setSession(reg, reg.session.unbound())
	reg.forgetFailures()

	if reg.obsolete() && c.registrations[name] == reg {
		delete(c.registrations, name)
	}
}

// backoff doubles with each failure up to register_retry, and is never shorter than Retry-After.
func backoff(t *trunk.Trunk, failed *failure, earlierFailures int) time.Duration {
	wait := firstRetry
	if failed.refused {
		wait = firstRefusedRetry
	}
	wait = min(wait<<min(earlierFailures, 16), t.RegisterRetry.Std())

	if asked := min(failed.retryAfter, maxRetryAfter); asked > wait/2 {
		return asked + rand.N(asked/10+1)
	}
	return wait - rand.N(wait/2+1)
}

// refreshAt leaves time for a failed update and its retry. The jitter spreads trunks that registered together.
func (b *binding) refreshAt() time.Time {
	life := time.Duration(min(b.granted, b.asked)) * time.Second
	margin := min(life*2/5, max(40*time.Second, life/10))
	return b.since.Add(life - margin - rand.N(life/10+1))
}
