// Package trunk describes the edge's peers: trunks, their gateways, and PBXs.
// A validated value is never changed, so it is shared freely.
package trunk

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/digest"
)

// Strategy is the order in which several gateways or trunks are tried.
type Strategy string

// The strategies.
const (
	InOrder  Strategy = "order"
	ByWeight Strategy = "weight"
	Parallel Strategy = "parallel"
)

// Limits bound new calls. Zero is no limit.
type Limits struct {
	MaxCalls int `toml:"max_calls"`
	MaxCPS   int `toml:"max_cps"`
	MaxCPM   int `toml:"max_cpm"`
}

// Account is a user name with its password or HA1.
type Account struct {
	Username     string      `toml:"username"`
	Password     conf.Secret `toml:"password"`
	PasswordFile string      `toml:"password_file"`
	HA1          conf.Secret `toml:"ha1"`
	HA1File      string      `toml:"ha1_file"`
	Realm        string      `toml:"realm"`
}

// Credentials is the account as digest needs it.
func (a *Account) Credentials() digest.Credentials {
	return digest.Credentials{Username: a.Username, Password: a.Password, HA1: a.HA1, Realm: a.Realm}
}

// Gateway is one server of a carrier.
type Gateway struct {
	Address  sip.URI        `toml:"address"`
	Weight   int            `toml:"weight"`
	Disabled bool           `toml:"disabled"` // gets no new calls, and may still send them
	Socket   netip.AddrPort `toml:"socket"`   // the listener for its calls and probes; zero is the trunk's
	Limits
}

// SocketFor is the listener from which one of the trunk's gateways is reached. Zero is any.
func (t *Trunk) SocketFor(gateway *Gateway) netip.AddrPort {
	if gateway == nil {
		return t.Socket
	}
	return cmp.Or(gateway.Socket, t.Socket)
}

// NumberSource is where an inbound call carries the dialled number.
type NumberSource string

// The sources. FromEither reads To when the request URI only repeats the registered contact.
const (
	FromEither     NumberSource = "auto"
	FromRequestURI NumberSource = "request_uri"
	FromTo         NumberSource = "to"
)

// Registration is how a trunk registers. Its values are comparable, to tell what a reload changed.
type Registration struct {
	Register       bool          `toml:"register"`
	Expires        int           `toml:"expires"`
	RegisterUser   string        `toml:"register_user"`   // of the address of record; default Username, then FromUser
	RegisterDomain string        `toml:"register_domain"` // of the address of record; default Domain
	RegisterURI    string        `toml:"register_uri"`    // the request URI; default RegisterDomain's
	RegisterFrom   string        `toml:"register_from"`   // the From URI; default the address of record
	RegisterProxy  sip.URI       `toml:"register_proxy"`  // where REGISTER is sent; zero is the gateways
	RegisterDelay  conf.Duration `toml:"register_delay"`  // before the first REGISTER
	RegisterRetry  conf.Duration `toml:"register_retry"`  // the longest wait after a failure
	ContactUser    string        `toml:"contact_user"`    // default RegisterUser
	ContactAddress string        `toml:"contact_address"` // host or host:port, with any ;parameters; then none is learned
	ContactParams  sip.Params    `toml:"contact_params"`  // of the Contact's URI
	BindingParams  sip.Params    `toml:"binding_params"`  // of the Contact header, after the URI
}

// Probing is how a PBX or a trunk's gateways are watched with OPTIONS.
type Probing struct {
	ProbeInterval  conf.Duration `toml:"probe_interval"`  // zero sends none
	ProbeFailures  int           `toml:"probe_failures"`  // in a row, to count as down
	ProbeSuccesses int           `toml:"probe_successes"` // in a row, to count as up again
}

// Trunk is one [[trunk]] table, or one row of a database. User names are plain text, without URI escapes.
type Trunk struct {
	Name     string `toml:"name"`
	Domain   string `toml:"domain"`   // host, or host:port, of the request URI, To and From
	Disabled bool   `toml:"disabled"` // no registration, and no new calls either way
	Account
	Limits
	Registration
	Signalling
	Media
	Probing

	Addresses     []sip.URI      `toml:"gateways"`       // Validate moves these into Gateways
	Gateways      []Gateway      `toml:"gateway"`        // never empty once validated
	DispatcherSet *int           `toml:"dispatcher_set"` // its destinations replace Gateways
	Strategy      Strategy       `toml:"strategy"`
	Timeout       conf.Duration  `toml:"timeout"` // of silence, before the next gateway is tried
	FailoverCodes []int          `toml:"failover_codes"`
	Allow         []conf.Network `toml:"allow"`
	Socket        netip.AddrPort `toml:"socket"`    // the listener to send from; zero is any
	Keepalive     *conf.Duration `toml:"keepalive"` // toward the registrar; zero sends none; never nil once validated

	FromUser         string  `toml:"from_user"`
	FromDomain       string  `toml:"from_domain"`
	FromName         *string `toml:"from_name"` // nil keeps the caller's
	ToName           *string `toml:"to_name"`
	AssertedIdentity bool    `toml:"asserted_identity"`

	// The trunk's owner at the PBX: calls to ContactUser go there, and its own calls use this trunk.
	LocalUser   string       `toml:"local_user"`
	LocalDomain string       `toml:"local_domain"` // host or host:port; default the PBX's
	NumberFrom  NumberSource `toml:"number_from"`
	Numbers     []string     `toml:"numbers"` // tell it from other trunks on the same gateway

	Attributes map[string]string `toml:"attributes"` // for rules
}

// FailsOver reports whether the next target is tried after this final response.
func (t *Trunk) FailsOver(status int) bool { return slices.Contains(t.FailoverCodes, status) }

// Tenant is the domain that owns the trunk. It is empty for a trunk that all share.
func (t *Trunk) Tenant() string { return TenantAt(t.LocalDomain) }

// TenantAt names the tenant of a local domain, which may have a port.
func TenantAt(localDomain string) string {
	host, _, _ := sip.ParseHostPort(localDomain)
	return strings.ToLower(host)
}

// PBX is one [[pbx]] table. With a user name, its new requests must authenticate.
type PBX struct {
	Name          string         `toml:"name"`
	Address       sip.URI        `toml:"address"`
	Allow         []conf.Network `toml:"allow"`   // other sources that count as this PBX
	Timeout       conf.Duration  `toml:"timeout"` // of silence, before the next PBX is tried
	FailoverCodes []int          `toml:"failover_codes"`
	TLSClientName string         `toml:"tls_client_name"` // if set, it must dial in with a certificate for this name
	Account
	Limits
	Probing
}

// FailsOver reports whether the next target is tried after this final response.
func (p *PBX) FailsOver(status int) bool { return slices.Contains(p.FailoverCodes, status) }

// NewProbe is an OPTIONS for the PBX.
func (p *PBX) NewProbe() *sip.Message {
	return sip.NewRequest(sip.OPTIONS, p.Address, sip.Address{URI: URI("pbxmate", p.Address.HostPort())}, sip.Address{URI: p.Address})
}

// NewProbe is an OPTIONS for one of the trunk's servers.
func (t *Trunk) NewProbe(address sip.URI) *sip.Message {
	from := URI(cmp.Or(t.FromUser, t.RegisterUser, "pbxmate"), t.FromDomain)
	request := sip.NewRequest(sip.OPTIONS, address, sip.Address{URI: from}, sip.Address{URI: address})
	t.SetUserAgent(request)
	return request
}

// NewRegister is a REGISTER without a Contact,
// which as it is only lists the account's bindings (RFC 3261 section 10.2.3).
func (t *Trunk) NewRegister() *sip.Message {
	record := URI(t.RegisterUser, t.RegisterDomain)
	registrar, _ := sip.ParseURI(t.RegisterURI)
	from, _ := sip.ParseURI(t.RegisterFrom)

	request := sip.NewRequest(sip.REGISTER, cmp.Or(registrar, URI("", t.RegisterDomain)),
		sip.Address{URI: cmp.Or(from, record)}, sip.Address{URI: record})
	t.addRegisterHeaders(request)
	return request
}
