package sipedge

import (
	"context"
	"errors"
	"log/slog"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/rules/dryrun"
	"pbxmate/sipedge/rules/lookup"
	"pbxmate/sipedge/sip/resolve"
)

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
