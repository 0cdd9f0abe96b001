package sipedge

import (
	"context"
	"fmt"
	"io"

	"pbxmate/internal/conf"
	"pbxmate/internal/terminal"
	"pbxmate/sipedge/rules"
	"pbxmate/sipedge/rules/lookup"
	"pbxmate/sipedge/ua/send"
)

func (s *Settings) ruleSet(ctx context.Context, pool *lookup.Pool, services rules.Services) (_ *rules.Set, err error) {
	var url conf.Secret
	if s.Database != nil {
		url = s.Database.URL
	}
	if services.Database, err = pool.Use(url); err != nil {
		return nil, err
	}
	return rules.New(ctx, &s.RuleSettings, services)
}

// configureRules gives new calls the new rules. A call that has begun keeps the old ones.
func (e *Edge) configureRules(settings *Settings) error {
	e.bans.Configure(settings.Ban)
	set, err := settings.ruleSet(e.proxy.Background(), &e.lookups, rules.Services{Log: e.log, Messages: e.sender})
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
	table := terminal.Table{{"RULE", "ON", "MATCHES", "FAILURES"}}
	for _, r := range all {
		table.Add(r.Name, string(r.On), fmt.Sprint(r.Matches), fmt.Sprint(r.Failures))
	}
	table.Write(w)
}
