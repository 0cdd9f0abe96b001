package gateways

import (
	"io"

	"github.com/pelletier/go-toml/v2"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// table is the keys of a [[trunk]] that a gateway can set. Unlike a trunk, it shows its password.
type table struct {
	Name             string   `toml:"name"`
	Domain           string   `toml:"domain"`
	Gateways         []string `toml:"gateways,omitempty"`
	Username         string   `toml:"username,omitempty"`
	Password         string   `toml:"password,omitempty"`
	FromUser         string   `toml:"from_user,omitempty"`
	FromDomain       string   `toml:"from_domain,omitempty"`
	AssertedIdentity bool     `toml:"asserted_identity,omitempty"`
	Register         bool     `toml:"register"`
	Expires          int      `toml:"expires,omitempty"`
	RegisterUser     string   `toml:"register_user,omitempty"`
	RegisterDomain   string   `toml:"register_domain,omitempty"`
	RegisterURI      string   `toml:"register_uri,omitempty"`
	RegisterFrom     string   `toml:"register_from,omitempty"`
	RegisterProxy    string   `toml:"register_proxy,omitempty"`
	RegisterRetry    string   `toml:"register_retry,omitempty"`
	ContactUser      string   `toml:"contact_user,omitempty"`
	ContactParams    string   `toml:"contact_params,omitempty"`
	NumberFrom       string   `toml:"number_from,omitempty"`
	ProbeInterval    string   `toml:"probe_interval,omitempty"`
	ProbeFailures    int      `toml:"probe_failures,omitempty"`
	ProbeSuccesses   int      `toml:"probe_successes,omitempty"`
}

// tableOf leaves out what the defaults give.
func tableOf(t *trunk.Trunk) table {
	made := table{
		Name: t.Name, Domain: t.Domain, Username: t.Username, Password: t.Password.Reveal(),
		FromUser: t.FromUser, FromDomain: t.FromDomain, AssertedIdentity: t.AssertedIdentity,
		Register: t.Register, Expires: t.Expires,
		RegisterDomain: t.RegisterDomain, RegisterURI: t.RegisterURI, RegisterFrom: t.RegisterFrom,
		ContactUser: t.ContactUser, ContactParams: string(t.ContactParams), NumberFrom: string(t.NumberFrom),
		ProbeFailures: t.ProbeFailures, ProbeSuccesses: t.ProbeSuccesses,
	}

	gateway := t.Addresses[0]
	if gateway != trunk.URI("", t.Domain) {
		made.Gateways = []string{gateway.String()}
	}
	if t.RegisterProxy != gateway && t.RegisterProxy != (sip.URI{}) {
		made.RegisterProxy = t.RegisterProxy.String()
	}
	if t.RegisterUser != t.Username {
		made.RegisterUser = t.RegisterUser
	}

	if t.RegisterRetry != 0 {
		made.RegisterRetry = t.RegisterRetry.String()
	}
	if t.ProbeInterval != 0 {
		made.ProbeInterval = t.ProbeInterval.String()
	}
	return made
}

func (t table) write(out io.Writer) error {
	return toml.NewEncoder(out).Encode(struct {
		Trunks []table `toml:"trunk"`
	}{[]table{t}})
}
