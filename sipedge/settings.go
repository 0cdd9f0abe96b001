package sipedge

import (
	"pbxmate/conf"
	"pbxmate/sipedge/ban"
	"pbxmate/sipedge/catalog"
	"pbxmate/sipedge/cluster"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/resolve"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/transport"
)

// The aliases let one table embed the keys of several packages.
type (
	// TransportSettings are the keys for sockets and TLS.
	TransportSettings = transport.Settings
	// ProxySettings are the keys for timers and limits.
	ProxySettings = proxy.Settings
	// ResolverSettings are the keys for DNS.
	ResolverSettings = resolve.Settings
	// RoutingSettings are the tables of peers and routes.
	RoutingSettings = routing.Settings
)

// Table is the [edge] table.
type Table struct {
	Secret     conf.Secret `toml:"secret"`
	SecretFile string      `toml:"secret_file"`
	TransportSettings
	ProxySettings
	ResolverSettings
}

// Settings are all of the edge's tables. It runs when Edge is set.
type Settings struct {
	Edge     *Table            `toml:"edge"`
	Database *catalog.Settings `toml:"database"`
	Cluster  *cluster.Settings `toml:"cluster"`
	RoutingSettings
	RuleSettings
	Ban ban.Settings `toml:"ban"`
}

// Validate reports bad values and fills in defaults. It stands at the top of the file.
func (s *Settings) Validate(c conf.Checker) {
	s.validateTables(c)
	s.RoutingSettings.Validate(c, s.hasTableTrunks())
	s.validateRules(c)
	if s.Edge == nil {
		for key, count := range map[string]int{"pbx": len(s.PBXs), "trunk": len(s.Trunks), "rule": len(s.Rules)} {
			if count > 0 {
				c.Key(key).Errorf(`nothing listens for it; add an [edge] table with listen = ["udp:ADDRESS:5070"]`)
			}
		}
		return
	}
	edge := c.Key("edge")
	edge.Secret("secret", &s.Edge.Secret, s.Edge.SecretFile)
	s.Edge.TransportSettings.Validate(edge)
	s.Edge.ProxySettings.Validate(edge)
}
