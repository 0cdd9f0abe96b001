package rules

import (
	"context"
	"encoding/json"
	"fmt"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/template"
)

func (c *compiler) webhook(at conf.Checker) notice {
	service := c.table.Webhook.Compile(at)
	texts := c.table.Webhook.Fields
	if texts == nil {
		texts = defaultWebhookFields
	}
	fields := c.templates(at.Key("fields"), texts, template.Text)

	slots := make(chan struct{}, maxDeliveries)
	return func(a *BranchState, r *rule) {
		address, err := service.URL.Render(&a.scope)
		if err != nil {
			a.call.fail(r, fmt.Errorf("webhook: %w", err))
			return
		}

		object := make(map[string]string, len(fields))
		for _, field := range fields {
			object[field.name] = field.value.Render(&a.scope)
		}
		body, _ := json.Marshal(object) // text always encodes

		if a.call.dryRun != nil {
			a.call.note(r, "would post a webhook: %s", body)
			return
		}
		a.call.deliver(r, "webhook", slots, webhookTimeout, func(ctx context.Context) error {
			return service.Post(ctx, address, body)
		})
	}
}

var defaultWebhookFields = map[string]string{
	"call_id": "$ci", "direction": "$direction", "from": "$fU", "number": "$rU", "trunk": "$trunk", "time": "$Ts",
}
