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

// attend makes one attempt at what the line should be, and schedules the next.
func (r *Client) attend(ctx context.Context, l *line) {
	r.mu.Lock()
	a := attempt{Client: r, line: l, trunk: l.trunk, term: l.term, session: l.session}
	ours, wanted, afterFailure := l.ours, l.wanted(), l.failures > 0
	l.next = time.Time{}
	r.mu.Unlock()
	if !ours {
		return
	}
	if afterFailure || a.binding == nil {
		a.catchUp()
	}
	var failed *failure
	if wanted {
		failed = a.register(ctx)
	} else {
		failed = a.unregister(ctx)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	if l.term != a.term || ctx.Err() != nil {
		l.session.cseq, l.session.era = a.cseq, a.era
		return
	}
	was := l.session.binding
	r.keep(l, a.session)
	switch {
	case failed != nil && (wanted || l.failures+1 < unregisterTries):
		r.retry(l, failed)
	case wanted:
		if was == nil || l.failure != nil {
			r.log.Info("registered", "trunk", a.trunk.Name, "server", a.binding.server.String(), "expires", a.binding.granted)
		}
		l.failure, l.failures = nil, 0
		r.schedule(l, a.binding.refreshAt())
	default:
		r.retire(l, was != nil, failed)
	}
}

func (r *Client) retry(l *line, failed *failure) {
	wait := backoff(l.trunk, failed, l.failures)
	if l.failure == nil || l.failure.reason != failed.reason {
		r.log.Warn("registration failed", "trunk", l.trunk.Name, "reason", failed.reason, "retry", wait.Round(time.Millisecond))
	}
	if r.OnFailure != nil {
		r.OnFailure(l.session.callID(r.secret, l.trunk))
	}
	l.failure = failed
	l.failures++
	r.schedule(l, time.Now().Add(wait))
}

// retire ends a line that was not wanted, unless it has come back meanwhile.
func (r *Client) retire(l *line, wasBound bool, failed *failure) {
	if failed != nil {
		r.log.Warn("could not unregister; the registration is left to expire", "trunk", l.trunk.Name, "reason", failed.reason)
	} else if wasBound {
		r.log.Info("unregistered", "trunk", l.trunk.Name)
	}
	ended := l.session
	ended.binding = nil
	r.keep(l, ended)
	l.failure, l.failures = nil, 0
	if (l.removed || !l.trunk.Register) && r.lines[l.trunk.Name] == l {
		delete(r.lines, l.trunk.Name)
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
