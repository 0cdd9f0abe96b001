// Package resolve finds the servers behind a SIP URI, as RFC 3263 says.
package resolve

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"pbxmate/internal/cache"
	"pbxmate/internal/fault"
	"pbxmate/sipedge/sip"
)

// Settings are the resolver's keys of [edge].
type Settings struct {
	DNSServers []netip.AddrPort `toml:"dns_servers"` // default: those of resolv.conf
}

// Name is the part of a URI that decides where it leads.
type Name struct {
	Host      string
	Port      uint16
	Transport sip.Transport
}

// NameOf ignores the user and the case of the host.
func NameOf(uri sip.URI) Name {
	transport, _ := uri.Transport()
	return Name{Host: strings.ToLower(uri.Host), Port: uri.Port, Transport: transport}
}

// Resolver is safe for concurrent use.
type Resolver struct {
	dns   client
	names *cache.Cache[Name, servers]
}

const (
	// maxEntries bounds each cache, since peers choose the names in Contact and Route.
	maxEntries = 1 << 17
	// staleAfter is how long slow DNS may hold up a call that the previous answer can serve (RFC 8767).
	staleAfter = 500 * time.Millisecond
)

// New makes a resolver with an empty cache.
func New(settings Settings) *Resolver {
	bounds := cache.Options{Part: fault.Edge, Size: maxEntries}
	return &Resolver{
		names: cache.New[Name, servers](bounds),
		dns: client{
			servers:  settings.DNSServers,
			system:   system{hostsFile: "/etc/hosts", resolvConf: "/etc/resolv.conf"},
			exchange: exchange,
			answers:  cache.New[question, []dns.RR](bounds),
			log:      slog.Default(),
		},
	}
}

// SetLog says where a panic is logged, in place of the default logger. Call it before any other method.
func (r *Resolver) SetLog(log *slog.Logger) { r.dns.log = log }

// Cached is Resolve when that needs no waiting.
func (r *Resolver) Cached(uri sip.URI) ([]sip.Endpoint, bool) {
	if endpoint, numeric := uri.Endpoint(); numeric {
		return []sip.Endpoint{endpoint}, true
	}

	found, ok := r.names.Fresh(NameOf(uri))
	if !ok || found.Err != nil {
		return nil, false
	}
	return found.Value.ordered(), true
}

// Resolve lists every target in the order to try them, which SRV weights vary from call to call.
// There is at least one unless there is an error.
func (r *Resolver) Resolve(ctx context.Context, uri sip.URI) ([]sip.Endpoint, error) {
	if endpoint, numeric := uri.Endpoint(); numeric {
		return []sip.Endpoint{endpoint}, nil
	}

	name := NameOf(uri)
	found := r.names.GetOrStale(ctx, r.dns.log, name, staleAfter, r.loader(name))
	return found.Value.ordered(), found.Err
}

// Lookup is Resolve for those who follow a name: it waits for DNS, and says when to ask again.
func (r *Resolver) Lookup(ctx context.Context, name Name) (_ []sip.Endpoint, expires time.Time, _ error) {
	found := r.names.Get(ctx, r.dns.log, name, r.loader(name))
	if errors.Is(found.Err, fault.ErrPanic) {
		found.Expires = time.Now().Add(failureTTL) // or the follower would ask again at once
	}
	return found.Value.ordered(), found.Expires, found.Err
}

func (r *Resolver) loader(name Name) cache.Load[servers] {
	return func(cache.Entry[servers]) cache.Entry[servers] { return r.dns.locate(name) }
}
