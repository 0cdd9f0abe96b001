package sipedge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"text/tabwriter"

	"pbxmate/conf"
	"pbxmate/sipedge/resolve"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/ruletest"
	"pbxmate/sipedge/send"
	"pbxmate/sipedge/trace"
	"pbxmate/sipedge/trunk"
)

// RuleSettings are the tables of rules.
type RuleSettings = rules.Settings

func (s *Settings) validateRules(c conf.Checker) {
	s.Ban.Validate(c.Key("ban"))
	s.RuleSettings.Validate(c, rules.Surroundings{
		HasTrunk: func(name string) bool {
			return s.hasTableTrunks() || slices.ContainsFunc(s.Trunks, func(t *trunk.Trunk) bool { return t.Name == name })
		},
		HasPBX: func(name string) bool {
			return slices.ContainsFunc(s.PBXs, func(p *trunk.PBX) bool { return p.Name == name })
		},
	})
}

// configureRules gives new calls the new rules. A call that has begun keeps the old ones.
func (e *Edge) configureRules(settings *Settings) error {
	e.bans.Configure(settings.Ban)
	set, err := rules.New(e.proxy.Background(), &settings.RuleSettings, rules.Services{Log: e.log, Messages: e.sender})
	if err == nil {
		e.proxy.Rules.Store(set)
	}
	return err
}

// Send sends a request of the edge's own, and returns the final reply.
func (e *Edge) Send(ctx context.Context, request send.Request) (send.Reply, error) {
	return e.sender.Send(ctx, request)
}

// Rules is a listing of rules.
type Rules []rules.Status

// Rules lists the rules with their counters.
func (e *Edge) Rules() Rules { return e.proxy.Rules.Load().Status() }

// WriteText prints a table.
func (all Rules) WriteText(w io.Writer) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	defer func() { _ = table.Flush() }()
	fmt.Fprintln(table, "RULE\tON\tMATCHES\tFAILURES")
	for _, r := range all {
		fmt.Fprintf(table, "%s\t%s\t%d\t%d\n", trace.Printable(r.Name), r.On, r.Matches, r.Failures)
	}
}

// TestRules runs saved messages through the rules of validated settings. It opens no SIP socket.
func (s *Settings) TestRules(ctx context.Context, text []byte, options ruletest.Options) (ruletest.Report, error) {
	if s.Edge == nil {
		return ruletest.Report{}, errors.New("the configuration has no [edge] table")
	}
	silent := slog.New(slog.DiscardHandler)
	router := routing.New(resolve.New(s.Edge.ResolverSettings), silent)
	router.Configure(&s.RoutingSettings, s.Trunks)
	set, err := rules.New(ctx, &s.RuleSettings, rules.Services{Log: silent})
	if err != nil {
		return ruletest.Report{}, err
	}
	return ruletest.Run(ruletest.Setting{Router: router, Rules: set, Socket: s.Edge.Listen[0].Addr}, text, options)
}
