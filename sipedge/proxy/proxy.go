// Package proxy is the stateful proxy (RFC 3261 section 16) between PBXs and trunks. It answers
// the carriers' challenges, and keeps CSeq, From and To right on both sides for the whole dialog.
//
// A request from outside any dialog passes through these files in turn:
//
//	request_validation.go  whether it may pass (section 16.3)
//	initial_request.go     its targets (16.5), and its copy for each of them
//	response_context.go    its state until the caller has a final response (16.7), and CANCEL (16.10)
//	serial_fork.go         failover from one target to the next
//	branch.go              the request to one address (16.6)
//	redirect.go            the contacts of a 3xx (16.7, step 4)
//	dialog_creation.go     the dialogs that its responses make (12.1)
//	media.go               its offer and answer, when they go through a relay
//	best_response.go       the failure that the caller gets (16.7, step 6)
//
// A request within a dialog passes through dialog_match.go (12.2.2), next_hop.go and
// in_dialog_request.go. Both kinds leave through forwarded_request.go.
//
// All the messages of a Call-ID are handled on one transaction.Loop, so calls need no locks.
package proxy

import (
	"context"
	"hash/maphash"
	"log/slog"
	"sync"
	"sync/atomic"

	"pbxmate/internal/counters"
	"pbxmate/internal/fault"
	"pbxmate/sipedge/limit"
	"pbxmate/sipedge/limit/ban"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/media"
	"pbxmate/sipedge/proxy/journal"
	"pbxmate/sipedge/proxy/token"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
	"pbxmate/sipedge/sip/transaction"
	"pbxmate/sipedge/trunk"
)

// Resolver finds the servers behind a URI (RFC 3263).
type Resolver interface {
	// Cached is Resolve when that needs no waiting.
	Cached(sip.URI) ([]sip.Endpoint, bool)
	Resolve(context.Context, sip.URI) ([]sip.Endpoint, error)
}

// Parts are what the proxy works with.
type Parts struct {
	Layer    *transaction.Layer
	Router   *routing.Router
	Resolver Resolver
	Limiter  *limit.Limiter
	Journal  *journal.Journal
	Sealer   *token.Sealer
	Bans     *ban.List      // may be nil
	Budgets  *budget.Ledger // may be nil
	Relays   *media.Pool    // may be nil if no trunk uses one
	Log      *slog.Logger
}

// Proxy is the state that all loops share.
type Proxy struct {
	OnEnd   func(*CallRecord)         // called on the loop for each call that ends; set it before the first message
	Rules   atomic.Pointer[rules.Set] // for new calls
	Refused counters.ByReason         // requests, by reason
	Ended   counters.ByReason         // calls, by cause

	OnProgress func(Progress) // like OnEnd

	OldTokens atomic.Bool // seal in version 1, whatever the settings say

	layer    *transaction.Layer
	router   *routing.Router
	resolver Resolver
	limiter  *limit.Limiter
	journal  *journal.Journal
	sealer   *token.Sealer
	bans     *ban.List
	budgets  *budget.Ledger
	relays   *media.Pool
	log      *slog.Logger

	settings      atomic.Pointer[Settings]
	shards        map[*transaction.Loop]*shard
	authenticator *digest.Authenticator
	nonces        digest.NonceCounts
	seed          maphash.Seed
	active        atomic.Int64
	draining      atomic.Bool

	background context.Context
	stop       context.CancelFunc
	working    sync.WaitGroup
}

// New makes the proxy the handler of the layer.
func New(settings *Settings, parts Parts) *Proxy {
	p := &Proxy{
		layer:    parts.Layer,
		router:   parts.Router,
		resolver: parts.Resolver,
		limiter:  parts.Limiter,
		journal:  parts.Journal,
		sealer:   parts.Sealer,
		bans:     parts.Bans,
		budgets:  parts.Budgets,
		relays:   parts.Relays,
		log:      parts.Log,

		shards:        map[*transaction.Loop]*shard{},
		authenticator: digest.NewAuthenticator(trunk.EdgeRealm),
		seed:          maphash.MakeSeed(),
	}
	p.background, p.stop = context.WithCancel(context.Background())
	p.Configure(settings)

	p.layer.Handle(func(loop *transaction.Loop) transaction.Handler {
		p.shards[loop] = newShard(p, loop)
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
	p.layer.Stop()
	p.working.Wait()
}

// await runs slow work off the loop, and then goes on with the call on the loop.
// If the work panics, then is given fault.ErrPanic, so that the call is never left waiting.
func (p *Proxy) await(loop *transaction.Loop, work func(context.Context), then func(panicked error)) {
	if p.background.Err() != nil {
		return
	}

	p.working.Go(func() {
		panicked := fault.Edge.Contain(p.log, func() { work(p.background) })
		if p.background.Err() == nil {
			loop.Post(func() { then(panicked) })
		}
	})
}
