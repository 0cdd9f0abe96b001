// Package resolve finds the servers behind a SIP URI, as RFC 3263 says.
package resolve

import (
	"context"
	"net/netip"
	"strings"
	"time"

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
	names cache[Name, servers]
}

// New makes a resolver with an empty cache.
func New(settings Settings) *Resolver {
	return &Resolver{dns: client{
		servers:  settings.DNSServers,
		system:   system{hostsFile: "/etc/hosts", resolvConf: "/etc/resolv.conf"},
		exchange: exchange,
	}}
}

// Cached is Resolve when that needs no waiting.
func (r *Resolver) Cached(uri sip.URI) ([]sip.Endpoint, bool) {
	if endpoint, numeric := uri.Endpoint(); numeric {
		return []sip.Endpoint{endpoint}, true
	}
	found, ok := r.names.fresh(NameOf(uri))
	if !ok || found.err != nil {
		return nil, false
	}
	return found.value.ordered(), true
}

// Resolve lists every target in the order to try them, which SRV weights vary from call to call.
// There is at least one unless there is an error.
func (r *Resolver) Resolve(ctx context.Context, uri sip.URI) ([]sip.Endpoint, error) {
	if endpoint, numeric := uri.Endpoint(); numeric {
		return []sip.Endpoint{endpoint}, nil
	}
	// Slow DNS must not hold up a call that the previous answer can serve.
	const patience = 500 * time.Millisecond
	found := r.names.get(ctx, NameOf(uri), patience, r.dns.locate)
	return found.value.ordered(), found.err
}

// Lookup is Resolve for those who follow a name: it waits for DNS, and says when to ask again.
func (r *Resolver) Lookup(ctx context.Context, name Name) (_ []sip.Endpoint, expires time.Time, _ error) {
	found := r.names.get(ctx, name, 0, r.dns.locate)
	return found.value.ordered(), found.expires, found.err
}
