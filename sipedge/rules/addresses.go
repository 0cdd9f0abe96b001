package rules

import (
	"errors"
	"fmt"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/sip"
)

// sampleValue stands for each variable when a template is checked at load.
const sampleValue = "1"

func (c *compiler) addressEdits() (edits []edit) {
	if c.table.RequestURI != "" {
		edits = append(edits, c.requestURI(c.at.Key("request_uri")))
	}
	edits = append(edits, c.identityEdits(sip.From, c.table.From, c.table.FromUser, c.table.FromName)...)
	return append(edits, c.identityEdits(sip.To, c.table.To, c.table.ToUser, c.table.ToName)...)
}

// isFixedEnough is false when a variable gives the scheme, so that only a call can show what results.
func isFixedEnough(t *template.Template) bool {
	return t != nil && (strings.Contains(t.Outline(""), ":") || t.Outline("") == t.Outline(sampleValue))
}

func (c *compiler) requestURI(at conf.Checker) edit {
	t := c.template(at, c.table.RequestURI, template.URI)
	if isFixedEnough(t) {
		if _, err := sip.ParseURI(t.Outline(sampleValue)); err != nil {
			at.Errorf(`%v; write it like "sip:$rU@$rd;user=phone"`, err)
		}
	}
	return func(a *BranchState, _ *sip.Message) error {
		uri, err := parseWholeURI(t.Render(&a.scope))
		if err != nil {
			return fmt.Errorf("request_uri: %w", err)
		}
		a.scope.URI, a.uriEdited = uri, true
		return nil
	}
}

// parseWholeURI also refuses sip:@host, which an empty variable leaves behind.
func parseWholeURI(text string) (sip.URI, error) {
	if strings.Contains(text, ":@") {
		return sip.URI{}, errors.New("the user is empty")
	}
	return sip.ParseURI(text)
}

// identityEdits rewrites From or To: first the whole address, then its user, then its display name.
func (c *compiler) identityEdits(kind sip.Kind, whole, user string, name *string) (edits []edit) {
	key := strings.ToLower(kind.String())
	choosesToUser := kind == sip.To && (whole != "" || user != "")

	add := func(t *template.Template, change func(address *sip.Address, text string) error) {
		edits = append(edits, func(a *BranchState, m *sip.Message) error {
			address := m.Address(kind)
			if err := change(&address, t.Render(&a.scope)); err != nil {
				return fmt.Errorf("%s: %w", key, err)
			}

			m.Set(kind, address.String())
			a.toEdited = a.toEdited || choosesToUser
			return nil
		})
	}

	if whole != "" {
		add(c.wholeAddress(key, whole), replaceAddress)
	}
	if user != "" {
		add(c.template(c.at.Key(key+"_user"), user, template.User), replaceUser)
	}
	if name != nil {
		add(c.template(c.at.Key(key+"_name"), *name, template.Text), replaceName)
	}
	return edits
}

func (c *compiler) wholeAddress(key, text string) *template.Template {
	at := c.at.Key(key)
	t := c.template(at, text, template.Header)
	if !isFixedEnough(t) {
		return t
	}

	if err := replaceAddress(new(sip.Address), t.Outline(sampleValue)); err != nil {
		at.Errorf(`%v; write it like '"Front desk" <sip:$fU@$rd>', or use %s_user`, err, key)
	}
	return t
}

// replaceAddress keeps the header's own parameters, among them its tag.
func replaceAddress(address *sip.Address, text string) error {
	if !strings.Contains(text, "<") {
		text = "<" + text + ">"
	}
	parsed, err := sip.ParseAddress(text)
	if err != nil {
		return err
	}
	if strings.Contains(text, ":@") {
		return errors.New("the user is empty")
	}
	address.URI = parsed.URI
	return replaceName(address, parsed.Display)
}

func replaceUser(address *sip.Address, user string) error {
	if user == "" {
		return errors.New("the user is empty")
	}
	address.URI.User = user
	return nil
}

func replaceName(address *sip.Address, name string) error {
	address.Display = sip.Unquote(name)
	if address.Display != "" {
		address.Display = sip.Quote(address.Display)
	}
	return nil
}
