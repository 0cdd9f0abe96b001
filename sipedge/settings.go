package sipedge

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"path/filepath"
	"slices"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/cluster"
	"pbxmate/sipedge/limit/ban"
	"pbxmate/sipedge/limit/budget"
	"pbxmate/sipedge/media"
	"pbxmate/sipedge/number"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/rules/dryrun"
	"pbxmate/sipedge/rules/lookup"
	"pbxmate/sipedge/sip/resolve"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/catalog"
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
	// RuleSettings are the tables of rules.
	RuleSettings = rules.Settings
)

// Table is the [edge] table.
type Table struct {
	Secret     conf.Secret `toml:"secret"`
	SecretFile string      `toml:"secret_file"`
	Country    number.Home `toml:"country"`
	MirrorPort int         `toml:"mirror_port"`
	TransportSettings
	ProxySettings
	ResolverSettings
}

// Settings are all of the edge's tables. It runs when Edge is set.
type Settings struct {
	Edge     *Table            `toml:"edge"`
	Database *catalog.Settings `toml:"database"`
	Cluster  *cluster.Settings `toml:"cluster"`
	Relays   []media.Settings  `toml:"rtpengine"`
	RoutingSettings
	RuleSettings
	Ban     ban.Settings     `toml:"ban"`
	Budgets []*budget.Budget `toml:"budget"`
}

// Validate reports bad values and fills in defaults. It stands at the top of the file.
func (s *Settings) Validate(c conf.Checker) {
	if s.Edge != nil {
		s.Home = s.Edge.Country
	}
	s.validateTables(c)
	s.RoutingSettings.Validate(c, s.hasTableTrunks())
	s.validateRules(c)
	budget.Validate(c.Key("budget"), s.Budgets, func(at conf.Checker, text string) { rules.CheckCountry(at, text, s.Home) })
	s.validateMedia(c)

	if s.Edge == nil {
		for key, count := range map[string]int{
			"pbx": len(s.PBXs), "trunk": len(s.Trunks), "rule": len(s.Rules), "budget": len(s.Budgets),
		} {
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
	conf.Range(edge.Key("mirror_port"), &s.Edge.MirrorPort, 8779, 1, math.MaxUint16)
}

func (s *Settings) validateTables(c conf.Checker) {
	if s.Database != nil {
		s.Database.ServesRules = s.AsksDatabase()
		s.Database.Validate(c.Key("database"))
		s.Database.CheckFormats(c.Key("database"), s.Home)
	}
	if s.Cluster != nil {
		s.Cluster.Validate(c.Key("cluster"))
	}

	for key, present := range map[string]bool{"database": s.Database != nil, "cluster": s.Cluster != nil} {
		if present && s.Edge == nil {
			c.Key(key).Errorf(`only the edge uses it; add an [edge] table with listen = ["udp:ADDRESS:5070"]`)
		}
	}
	for i, t := range s.Trunks {
		s.Database.CheckSet(c.Key("trunk").Index(i), t.DispatcherSet)
	}
}

func (s *Settings) validateRules(c conf.Checker) {
	s.Ban.Validate(c.Key("ban"))
	s.RuleSettings.Validate(c, rules.Surroundings{
		HasTrunk: func(name string) bool {
			inFile := slices.ContainsFunc(s.Trunks, func(t *trunk.Trunk) bool { return t.Name == name })
			return inFile || s.hasTableTrunks()
		},
		HasDatabase: s.Database != nil,
		Home:        s.Home,
		HasPBX: func(name string) bool {
			return slices.ContainsFunc(s.PBXs, func(p *trunk.PBX) bool { return p.Name == name })
		},
	})
}

// hasTableTrunks reports whether a trunk that is not in the file may yet exist.
func (s *Settings) hasTableTrunks() bool { return s.Database != nil && s.Database.Trunks != "" }

func (s *Settings) catalogFile() catalog.File {
	file := catalog.File{Trunks: s.Trunks, PBXs: s.PBXs, Relays: s.Relays, Database: s.Database.OfTables()}
	for _, listen := range s.Edge.Listen {
		file.Listeners = append(file.Listeners, listen.Addr)
	}
	return file
}

func (s *Settings) ruleSet(ctx context.Context, pool *lookup.Pool, services rules.Services) (*rules.Set, error) {
	var url conf.Secret
	if s.Database != nil {
		url = s.Database.URL
	}

	database, err := pool.Use(url)
	if err != nil {
		return nil, err
	}
	services.Database = database
	return rules.New(ctx, &s.RuleSettings, services)
}

// ReadTrunks lists the trunks of the file and of the database, without a daemon.
// After an error it has only the file's.
func (s *Settings) ReadTrunks(ctx context.Context) (*catalog.Listing, error) {
	return catalog.Read(ctx, s.catalogFile())
}

// TestRules runs saved messages through the rules of validated settings. It opens no SIP socket.
func (s *Settings) TestRules(ctx context.Context, text []byte, options dryrun.Options) (dryrun.Report, error) {
	if s.Edge == nil {
		return dryrun.Report{}, errors.New("the configuration has no [edge] table")
	}

	silent := slog.New(slog.DiscardHandler)
	tables, err := s.ReadTrunks(ctx)
	if err != nil {
		return dryrun.Report{}, err
	}
	router := routing.New(resolve.New(s.Edge.ResolverSettings), silent)
	router.Configure(&s.RoutingSettings, tables.Trunks())

	var pool lookup.Pool
	defer pool.Close()
	set, err := s.ruleSet(ctx, &pool, rules.Services{Log: silent})
	if err != nil {
		return dryrun.Report{}, err
	}
	return dryrun.Run(dryrun.Setting{Router: router, Rules: set, Socket: s.Edge.Listen[0].Addr}, text, options)
}

func sameCluster(a, b *cluster.Settings) bool {
	if a == nil || b == nil {
		return a == b
	}
	return *a == *b
}

// secret is the configured one, or else one that is made once and stored.
func (t *Table) secret(stateDir string) (conf.Secret, error) {
	if t.Secret != "" {
		return t.Secret, nil
	}
	return conf.StoredSecret(filepath.Join(stateDir, secretFile))
}

const secretFile = "edge-secret"

// CheckSecret reports a stored secret that is in use, and is not as it was made.
func (t *Table) CheckSecret(stateDir string) error {
	if t.Secret != "" {
		return nil
	}
	return conf.CheckStoredSecret(filepath.Join(stateDir, secretFile))
}
