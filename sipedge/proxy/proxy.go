// Package proxy relays requests between PBXs and trunks. It answers the carriers'
// challenges, and keeps CSeq, From and To right on both sides for the whole dialog.
package proxy

import (
	"context"
	"hash/maphash"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/counters"
	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/limit/ban"
	"pbxmate/sipedge/proxy/journal"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/trunk"
)

// Settings are the proxy's keys of [edge].
type Settings struct {
	MaxTransactions int           `toml:"max_transactions"`
	RingTimeout     conf.Duration `toml:"ring_timeout"`
	DialogTimeout   conf.Duration `toml:"dialog_timeout"`
	TrunkHeader     string        `toml:"trunk_header"`
}

// Validate reports bad values and fills in defaults.
func (s *Settings) Validate(c conf.Checker) {
	const second, hour = conf.Duration(time.Second), conf.Duration(time.Hour)
	conf.Range(c.Key("max_transactions"), &s.MaxTransactions, 50_000, 1, 10_000_000)
	conf.Range(c.Key("ring_timeout"), &s.RingTimeout, 181*second, second, hour)
	conf.Range(c.Key("dialog_timeout"), &s.DialogTimeout, 12*hour, second, 30*24*hour)
	if s.TrunkHeader != "" && (!sip.IsToken(s.TrunkHeader) || sip.KindOf(s.TrunkHeader) != sip.Other) {
		c.Key("trunk_header").Errorf(`%q cannot name a trunk; use a header of your own, such as "X-Trunk"`, s.TrunkHeader)
	}
}

// Parts are what the proxy works with.
type Parts struct {
	Layer    *transaction.Layer
	Router   *routing.Router
	Resolver *resolve.Resolver
	Limiter  *limit.Limiter
	Journal  *journal.Journal
	Sealer   *token.Sealer
	Bans     *ban.List // may be nil
	Log      *slog.Logger
}

// Proxy is the state that all loops share.
type Proxy struct {
	Parts
	OnEnd   func(*Call)               // if set before the first message, it is called on the loop for each call that ends
	Rules   atomic.Pointer[rules.Set] // for new calls
	Refused counters.ByReason         // requests, by reason
	Ended   counters.ByReason         // calls, by cause

	settings      atomic.Pointer[Settings]
	shards        map[*transaction.Loop]*shard
	authenticator *digest.Authenticator
	nonces        digest.Counts
	seed          maphash.Seed
	active        atomic.Int64
	draining      atomic.Bool

	background context.Context
	stop       context.CancelFunc
	working    sync.WaitGroup
}

// shard is the calls of one loop, and is used only on that loop.
type shard struct {
	*Proxy
	loop  *transaction.Loop
	calls map[string]*call // by Call-ID; more with the same one are chained
}

// New makes the proxy the handler of the layer.
func New(settings *Settings, parts Parts) *Proxy {
	p := &Proxy{Parts: parts, shards: map[*transaction.Loop]*shard{}, authenticator: digest.NewAuthenticator(trunk.EdgeRealm), seed: maphash.MakeSeed()}
	p.background, p.stop = context.WithCancel(context.Background())
	p.Configure(settings)
	parts.Layer.Handle(func(loop *transaction.Loop) transaction.Handler {
		p.shards[loop] = &shard{Proxy: p, loop: loop, calls: map[string]*call{}}
		return p.shards[loop]
	})
	return p
}

// Configure applies validated settings to what happens from now on.
func (p *Proxy) Configure(settings *Settings) { p.settings.Store(settings) }

// Background ends when the proxy stops.
func (p *Proxy) Background() context.Context { return p.background }

// Stop ends the proxy's work. It sends nothing: the calls go on in the next process.
func (p *Proxy) Stop() {
	p.stop()
	p.Layer.Stop()
	p.working.Wait()
}

// await runs slow work off the loop, and then goes on with the call on the loop.
func (s *shard) await(work func(context.Context), then func()) {
	if s.background.Err() != nil {
		return
	}
	s.working.Go(func() {
		work(s.background)
		if s.background.Err() == nil {
			s.loop.Post(then)
		}
	})
}
