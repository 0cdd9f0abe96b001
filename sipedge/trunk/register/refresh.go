package register

import (
	"context"
	"math/rand/v2"
	"time"

	"pbxmate/sipedge/trunk"
)

const (
	firstRetry        = 2 * time.Second
	firstRefusedRetry = time.Minute // carriers lock an account that keeps failing
	maxRetryAfter     = 24 * time.Hour
	unregisterTries   = 3
)

// refresh makes one attempt at what the registration should be, and schedules the next.
func (c *Client) refresh(ctx context.Context, reg *registration) {
	c.mu.Lock()
	u := update{Client: c, registration: reg, trunk: reg.trunk, term: reg.term, session: reg.session}
	owned, wanted, afterFailure := reg.owned, reg.wanted(), reg.failures > 0
	reg.next = time.Time{}
	c.mu.Unlock()
	if !owned {
		return
	}
	if afterFailure || u.binding == nil {
		u.catchUp()
	}
	var failed *failure
	if wanted {
		failed = u.register(ctx)
	} else {
		failed = u.unregister(ctx)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if reg.term != u.term || ctx.Err() != nil {
		reg.session.cseq, reg.session.era = u.cseq, u.era
		return
	}
	was := reg.session.binding
	c.setSession(reg, u.session)
	switch {
	case failed != nil && (wanted || reg.failures+1 < unregisterTries):
		c.retry(reg, failed)
	case wanted:
		if was == nil || reg.failure != nil {
			c.log.Info("registered", "trunk", u.trunk.Name, "server", u.binding.server.String(), "expires", u.binding.granted)
		}
		reg.failure, reg.failures = nil, 0
		c.schedule(reg, u.binding.refreshAt())
	default:
		c.retire(reg, was != nil, failed)
	}
}

func (c *Client) retry(reg *registration, failed *failure) {
	wait := backoff(reg.trunk, failed, reg.failures)
	if reg.failure == nil || reg.failure.reason != failed.reason {
		c.log.Warn("registration failed", "trunk", reg.trunk.Name, "reason", failed.reason, "retry", wait.Round(time.Millisecond))
	}
	if c.OnFailure != nil {
		c.OnFailure(reg.session.callID(c.secret, reg.trunk))
	}
	reg.failure = failed
	reg.failures++
	c.schedule(reg, time.Now().Add(wait))
}

// retire ends a registration that was not wanted, unless it has come back meanwhile.
func (c *Client) retire(reg *registration, wasBound bool, failed *failure) {
	if failed != nil {
		c.log.Warn("could not unregister; the registration is left to expire", "trunk", reg.trunk.Name, "reason", failed.reason)
	} else if wasBound {
		c.log.Info("unregistered", "trunk", reg.trunk.Name)
	}
	ended := reg.session
	ended.binding = nil
	c.setSession(reg, ended)
	reg.failure, reg.failures = nil, 0
	if (reg.removed || !reg.trunk.Register) && c.registrations[reg.trunk.Name] == reg {
		delete(c.registrations, reg.trunk.Name)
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

// refreshAt leaves time for a failed attempt and its retry. The jitter spreads trunks that registered together.
func (b *binding) refreshAt() time.Time {
	life := time.Duration(min(b.granted, b.asked)) * time.Second
	margin := min(life*2/5, max(40*time.Second, life/10))
	return b.since.Add(life - margin - rand.N(life/10+1))
}
