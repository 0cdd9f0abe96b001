package rules

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/internal/fault"
	"pbxmate/sipedge/rules/template"
)

const (
	// maxDeliveries is counted for each action, so that a dead web service cannot hold up an emergency message.
	maxDeliveries  = 256
	webhookTimeout = 10 * time.Second
	messageTimeout = 2 * time.Minute
)

// notice tells the outside of a call: a log line, a message or a webhook.
type notice func(*BranchState, *rule)

func (c *compiler) deliveries() (all []notice) {
	if c.table.Message != nil {
		all = append(all, c.message(c.at.Key("message")))
	}
	if c.table.Webhook != nil {
		all = append(all, c.webhook(c.at.Key("webhook")))
	}
	return all
}

func (c *compiler) log() notice {
	if c.table.Log == "" {
		if c.table.LogLevel != "" {
			c.at.Key("log_level").Errorf("there is nothing to log; add log")
		}
		return nil
	}

	conf.OneOf(c.at.Key("log_level"), &c.table.LogLevel, "info", "debug", "warn", "error")
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.table.LogLevel)) // checked above
	text := c.template(c.at.Key("log"), c.table.Log, template.Text)

	return func(a *BranchState, r *rule) {
		switch set := a.call.set; {
		case a.call.dryRun != nil:
			a.call.note(r, "would log at %s: %q", level, text.Render(&a.scope))
		case set.services.Log.Enabled(set.ctx, level):
			// The text is an attribute, which the logger quotes, and never the line's own message.
			set.services.Log.LogAttrs(set.ctx, level, "rule", slog.String("rule", r.name),
				slog.String("text", text.Render(&a.scope)), slog.String("call_id", a.call.id()))
		}
	}
}

// deliver works in the background. It gives up at once when too many earlier deliveries still wait.
func (c *CallState) deliver(
	r *rule, what string, slots chan struct{}, timeout time.Duration, work func(context.Context) error,
) {
	select {
	case slots <- struct{}{}:
	default:
		c.fail(r, fmt.Errorf("%s: dropped, because %d earlier ones still wait", what, maxDeliveries))
		return
	}

	set, callID := c.set, strings.Clone(c.id())
	go func() {
		defer func() { <-slots }()
		ctx, cancel := context.WithTimeout(set.ctx, timeout)
		defer cancel()

		var failure error
		panicked := fault.Edge.Contain(set.services.Log, func() { failure = work(ctx) })
		if err := cmp.Or(panicked, failure); err != nil {
			set.report(r, callID, fmt.Errorf("%s: %w", what, err))
		}
	}()
}

func (a *BranchState) log(r *rule) {
	if r.log != nil {
		r.log(a, r)
	}
}

func (a *BranchState) startDeliveries(r *rule) {
	for _, delivery := range r.deliveries {
		delivery(a, r)
	}
}
