package sipedge

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"pbxmate/sipedge/catalog"
	"pbxmate/sipedge/resolve"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/rules/lookup"
	"pbxmate/sipedge/ruletest"
	"pbxmate/sipedge/trunk"
)

// TestRules runs saved messages through the rules of validated settings. It opens no SIP socket.
func (s *Settings) TestRules(ctx context.Context, text []byte, options ruletest.Options) (ruletest.Report, error) {
	if s.Edge == nil {
		return ruletest.Report{}, errors.New("the configuration has no [edge] table")
	}
	silent := slog.New(slog.DiscardHandler)
	trunks, err := s.readTrunks(ctx, silent)
	if err != nil {
		return ruletest.Report{}, err
	}
	router := routing.New(resolve.New(s.Edge.ResolverSettings), silent)
	router.Configure(&s.RoutingSettings, trunks)
	var pool lookup.Pool
	defer pool.Close()
	set, err := s.ruleSet(ctx, &pool, rules.Services{Log: silent})
	if err != nil {
		return ruletest.Report{}, err
	}
	return ruletest.Run(ruletest.Setting{Router: router, Rules: set, Socket: s.Edge.Listen[0].Addr}, text, options)
}

// readTrunks lists the trunks of the file and of the database, and leaves the daemon's state alone.
func (s *Settings) readTrunks(ctx context.Context, log *slog.Logger) (trunks []*trunk.Trunk, _ error) {
	if s.Database.OfTables() == nil {
		return s.Trunks, nil
	}
	scratch, err := os.MkdirTemp("", "pbxmate-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	all, err := catalog.Open(scratch, log)
	if err != nil {
		return nil, err
	}
	all.Configure(s.catalogFile(), func(now []*trunk.Trunk) { trunks = now })
	err = all.Reload(ctx)
	return trunks, err
}
