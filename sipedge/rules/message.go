package rules

import (
	"context"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/ua/send"
)

func (c *compiler) message(at conf.Checker) notice {
	m := c.table.Message
	at.Secret("password", &m.Password, m.PasswordFile)
	to := c.recipient(at)
	from := c.party(at.Key("from"), m.From, template.Header)
	body := c.template(at.Key("body"), m.Body, template.Text)

	if m.Body == "" {
		at.Key("body").Errorf("it is missing; write the text to send")
	}
	if (m.Username == "") != (m.Password == "") {
		at.Errorf("an account needs both username and password; set both, or neither")
	}

	slots := make(chan struct{}, maxDeliveries)
	return func(a *BranchState, r *rule) {
		a.call.sendMessage(r, slots, send.Request{
			To: to.Render(&a.scope), From: from.Render(&a.scope), Body: body.Render(&a.scope),
			Trunk: m.Trunk, PBX: m.PBX, Username: m.Username, Password: m.Password.Reveal(),
		})
	}
}

func (c *CallState) sendMessage(r *rule, slots chan struct{}, request send.Request) {
	if c.dryRun != nil {
		c.note(r, "would send a MESSAGE to %q: %q", request.To, request.Body)
		return
	}

	client := c.set.services.Messages
	c.deliver(r, "message", slots, messageTimeout, func(ctx context.Context) error {
		reply, err := client.Send(ctx, request)
		if err != nil {
			return err
		}
		return reply.Err()
	})
}

// party is a bare number unless its fixed text shows an address, whatever the variables hold.
func (c *compiler) party(at conf.Checker, text string, parseAddress templateParser) *template.Template {
	if t, err := template.Text(text); err == nil && send.IsAddress(t.Outline("")) {
		return c.template(at, text, parseAddress)
	}
	return c.template(at, text, template.User)
}

func (c *compiler) recipient(at conf.Checker) *template.Template {
	m := c.table.Message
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

	// Two fillings that differ outside the user show a variable in the server's part.
	one, err := sip.ParseURI(to.Outline("1"))
	other, _ := sip.ParseURI(to.Outline("2"))
	one.User, other.User = "", ""
	switch {
	case err != nil || !one.IsSIP():
		at.Errorf(`not a SIP address; write "100" or "sip:100@pbx.example"`)
	case one != other && m.Trunk == "" && m.PBX == "":
		at.Errorf("a variable would choose the server; write its name, or send through a trunk or a pbx")
	}
	return to
}
