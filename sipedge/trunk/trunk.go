// Package trunk describes the edge's peers: trunks, their gateways, and PBXs.
// A validated value is never changed, so it is shared freely.
package trunk

import (
	"pbxmate/conf"
	"pbxmate/sipedge/digest"
	"pbxmate/sipedge/sip"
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
	Address sip.URI `toml:"address"`
	Weight  int     `toml:"weight"`
	Limits
}

// Trunk is one [[trunk]] table, or one row of a database.
type Trunk struct {
	Name   string `toml:"name"`
	Domain string `toml:"domain"` // host, or host:port, of the request URI, To and From
	Account
	Limits

	Addresses     []sip.URI      `toml:"gateways"` // Validate moves these into Gateways
	Gateways      []Gateway      `toml:"gateway"`  // never empty once validated
	Strategy      Strategy       `toml:"strategy"`
	Timeout       conf.Duration  `toml:"timeout"` // of silence, before the next gateway is tried
	FailoverCodes []int          `toml:"failover_codes"`
	Allow         []conf.Network `toml:"allow"`

	FromUser         string  `toml:"from_user"`
	FromDomain       string  `toml:"from_domain"`
	FromName         *string `toml:"from_name"` // nil keeps the caller's
	ToName           *string `toml:"to_name"`
	AssertedIdentity bool    `toml:"asserted_identity"`

	Register bool `toml:"register"`
	Expires  int  `toml:"expires"`

	Attributes map[string]string `toml:"attributes"` // for rules
}

// PBX is one [[pbx]] table. With a user name, its new requests must authenticate.
type PBX struct {
	Name    string        `toml:"name"`
	Address sip.URI       `toml:"address"`
	Timeout conf.Duration `toml:"timeout"` // of silence, before the next PBX is tried
	Account
	Limits
}
