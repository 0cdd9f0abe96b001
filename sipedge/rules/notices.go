package rules

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/ua/send"
)

const (
	// maxDeliveries is counted for each action, so that a dead web service cannot hold up an emergency message.
	maxDeliveries  = 256
	webhookTimeout = 10 * time.Second
	messageTimeout = 2 * time.Minute
)

// notice tells the outside of a call: a log line, a message or a webhook.
type notice func(*Attempt, *rule)

func (c *compiler) deliveries() (all []notice) {
	if c.Message != nil {
		all = append(all, c.message(c.Key("message")))
	}
	if c.Webhook != nil {
		all = append(all, c.webhook(c.Key("webhook")))
	}
	return all
}

func (c *compiler) log() notice {
	if c.Log == "" {
		if c.LogLevel != "" {
			c.Key("log_level").Errorf("there is nothing to log; add log")
		}
		return nil
	}
	conf.OneOf(c.Key("log_level"), &c.LogLevel, "info", "debug", "warn", "error")
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.LogLevel)) // checked above
	text := c.template(c.Key("log"), c.Log, template.Text)
	return func(a *Attempt, r *rule) {
		switch set := a.call.set; {
		case a.call.watch != nil:
			a.call.note(r, "would log at %s: %q", level, text.Render(&a.scope))
		case set.services.Log.Enabled(set.ctx, level):
			// The text is an attribute, which the logger quotes, and never the line's own message.
			set.services.Log.LogAttrs(set.ctx, level, "rule", slog.String("rule", r.name),
				slog.String("text", text.Render(&a.scope)), slog.String("call_id", a.call.id()))
		}
	}
}

func (c *compiler) message(at conf.Checker) notice {
	m := c.Message
	at.Secret("password", &m.Password, m.PasswordFile)
	to, from := c.recipient(at), c.party(at.Key("from"), m.From, template.Header)
	body := c.template(at.Key("body"), m.Body, template.Text)
	if m.Body == "" {
		at.Key("body").Errorf("it is missing; write the text to send")
	}
	if (m.Username == "") != (m.Password == "") {
		at.Errorf("an account needs both username and password; set both, or neither")
	}
	slots := make(chan struct{}, maxDeliveries)
	return func(a *Attempt, r *rule) {
		request := send.Request{
			To: to.Render(&a.scope), From: from.Render(&a.scope), Body: body.Render(&a.scope),
			Trunk: m.Trunk, PBX: m.PBX, Username: m.Username, Password: m.Password.Reveal(),
		}
		if a.call.watch != nil {
			a.call.note(r, "would send a MESSAGE to %q: %q", request.To, request.Body)
			return
		}
		client := a.call.set.services.Messages
		a.call.deliver(r, "message", slots, messageTimeout, func(ctx context.Context) error {
			reply, err := client.Send(ctx, request)
			if err != nil {
				return err
			}
			return reply.Err()
		})
	}
}

// party is a bare number unless its fixed text shows an address, whatever the variables hold.
func (c *compiler) party(at conf.Checker, text string, parseAddress func(string) (*template.Template, error)) *template.Template {
	if t, err := template.Text(text); err == nil && send.IsAddress(t.Outline("")) {
		return c.template(at, text, parseAddress)
	}
	return c.template(at, text, template.User)
}

func (c *compiler) recipient(at conf.Checker) *template.Template {
	m := c.Message
	switch {
	case m.Trunk != "" && m.PBX != "":
		at.Errorf("both a trunk and a PBX are named; keep one")
	case m.Trunk != "":
		c.checkTrunk(at.Key("trunk"), m.Trunk)
	case m.PBX != "" && !c.around.HasPBX(m.PBX):
		at.Key("pbx").Errorf("no PBX is named %q; use the name of a [[pbx]]", m.PBX)
	}
	at = at.Key("to")
	to := c.party(at, m.To, template.URI)
	if m.To == "" {
		at.Errorf(`it is missing; write "100" or "sip:100@pbx.example"`)
	}
	if to == nil || !send.IsAddress(to.Outline("")) {
		return to
	}
	one, err := sip.ParseURI(to.Outline("1"))
	other, _ := sip.ParseURI(to.Outline("2"))
	if err != nil || !one.IsSIP() {
		at.Errorf(`not a SIP address; write "100" or "sip:100@pbx.example"`)
	} else if one.User, other.User = "", ""; one != other && m.Trunk == "" && m.PBX == "" {
		at.Errorf("a variable would choose the server; write its name, or send through a trunk or a pbx")
	}
	return to
}

func (c *compiler) webhook(at conf.Checker) notice {
	service := c.Webhook.Compile(at)
	texts := c.Webhook.Fields
	if texts == nil {
		texts = map[string]string{"call_id": "$ci", "direction": "$direction", "from": "$fU", "number": "$rU", "trunk": "$trunk", "time": "$Ts"}
	}
	fields := c.templates(at.Key("fields"), texts, template.Text)
	slots := make(chan struct{}, maxDeliveries)
	return func(a *Attempt, r *rule) {
		address, err := service.URL.Render(&a.scope)
		if err != nil {
			a.call.fail(r, fmt.Errorf("webhook: %w", err))
			return
		}
		object := make(map[string]string, len(fields))
		for _, field := range fields {
			object[field.name] = field.Render(&a.scope)
		}
		body, _ := json.Marshal(object) // text always encodes
		if a.call.watch != nil {
			a.call.note(r, "would post a webhook: %s", body)
			return
		}
		a.call.deliver(r, "webhook", slots, webhookTimeout, func(ctx context.Context) error { return service.Post(ctx, address, body) })
	}
}

// deliver works in the background. It gives up at once when too many earlier deliveries still wait.
func (c *Call) deliver(r *rule, what string, slots chan struct{}, timeout time.Duration, work func(context.Context) error) {
	select {
	case slots <- struct{}{}:
	default:
		c.fail(r, fmt.Errorf("%s: dropped, because %d earlier ones still wait", what, maxDeliveries))
		return
	}
	set, id := c.set, strings.Clone(c.id())
	go func() {
		defer func() { <-slots }()
		ctx, cancel := context.WithTimeout(set.ctx, timeout)
		defer cancel()
		if err := work(ctx); err != nil {
			set.report(r, id, fmt.Errorf("%s: %w", what, err))
		}
	}()
}
