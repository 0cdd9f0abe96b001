package api

import (
	"reflect"
	"slices"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/internal/tenant"
)

// mainClient is the name under which api.token is logged.
const mainClient = "api.token"

// ClientSettings is one [[api.client]] table.
type ClientSettings struct {
	Name      string         `toml:"name"`
	Token     conf.Secret    `toml:"token"`
	TokenFile string         `toml:"token_file"`
	Scopes    []Scope        `toml:"scopes"`
	Domains   tenant.Domains `toml:"domains"`
}

// ValidateClients follows Validate. It stands apart because the commands need only api.token.
func (s *Settings) ValidateClients(c conf.Checker, stateDir string) {
	mainToken := s.Token
	if mainToken == "" {
		mainToken, _ = conf.ReadSecret(tokenPath(stateDir)) // there is none before the first start
	}
	names := map[string]bool{mainClient: true}
	owners := map[conf.Secret]string{mainToken: mainClient}

	for i := range s.Clients {
		client, at := &s.Clients[i], c.Key("client").Index(i)
		client.validate(at)

		if names[client.Name] {
			at.Key("name").Errorf("%q is taken; give each client its own name", client.Name)
		}
		if owner, taken := owners[client.Token]; taken && client.Token != "" {
			at.Key("token").Errorf("%q has the same token; give each client its own", owner)
		}
		names[client.Name] = true
		owners[client.Token] = client.Name
	}
}

func (s *ClientSettings) validate(c conf.Checker) {
	if strings.TrimSpace(s.Name) == "" {
		c.Key("name").Errorf(`it is missing; name the client for the log, like "prometheus"`)
	}

	c.Secret("token", &s.Token, s.TokenFile)
	switch token := s.Token.Reveal(); {
	case token == "" && s.TokenFile == "":
		c.Key("token").Errorf("it is missing; set token or token_file to what `openssl rand -hex 24` prints")
	case token != strings.TrimSpace(token):
		c.Key("token").Errorf("it starts or ends with a space, which HTTP would drop; remove that")
	case token != "" && strings.Trim(token, ".…") == "":
		c.Key("token").Warnf("this is a placeholder, which anyone could guess; use what `openssl rand -hex 24` prints")
	}

	if len(s.Scopes) == 0 {
		c.Key("scopes").Errorf("the client could do nothing; list some of %q", Scopes)
	}
	for i, scope := range s.Scopes {
		if !slices.Contains(Scopes, scope) {
			c.Key("scopes").Index(i).Errorf("%q is not known; use one of %q", scope, Scopes)
		}
	}

	s.Domains.Validate(c.Key("domains"))
	if s.Domains != nil && len(s.Domains) == 0 {
		c.Key("domains").Warnf("an empty list means every tenant; name the client's domains, or remove the key")
	}
}

// SameServer reports whether two tables differ only in their clients, which a reload applies.
func (s Settings) SameServer(other Settings) bool {
	s.Clients, other.Clients = nil, nil
	return reflect.DeepEqual(s, other)
}
