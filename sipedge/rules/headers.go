package rules

import (
	"slices"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/rules/template"
	"pbxmate/sipedge/sip"
)

// edit changes the message that is on its way out. After an error, it has changed nothing.
type edit func(*BranchState, *sip.Message) error

func (c *compiler) headerEdits() (edits []edit) {
	if patterns := c.headerPatterns(); patterns != nil {
		edits = append(edits, removal(patterns))
	}
	for _, header := range c.headers(c.at.Key("set_headers"), c.table.SetHeaders) {
		edits = append(edits, removal([]headerPattern{{sip.LongName(header.name)}}), header.add)
	}
	for _, header := range c.headers(c.at.Key("add_headers"), c.table.AddHeaders) {
		edits = append(edits, header.add)
	}
	return edits
}

func removal(patterns []headerPattern) edit {
	matches := func(h sip.Header) bool {
		if h.Kind != sip.Other {
			return false
		}
		name := h.Name()
		return slices.ContainsFunc(patterns, func(p headerPattern) bool { return p.matches(name) })
	}
	return func(a *BranchState, m *sip.Message) error {
		if slices.ContainsFunc(m.Headers, matches) {
			a.preserve(m)
			m.RemoveIf(matches)
		}
		return nil
	}
}

// preserve lets variables go on reading a response as it arrived, when it is about to change.
func (a *BranchState) preserve(m *sip.Message) {
	if a.scope.Message == m {
		a.scope.Message = m.Clone()
	}
}

// add leaves out a header that would be empty.
func (header namedTemplate) add(a *BranchState, m *sip.Message) error {
	if value := strings.TrimSpace(header.value.Render(&a.scope)); value != "" {
		a.preserve(m)
		m.Add(header.name, value)
	}
	return nil
}

func (c *compiler) headers(at conf.Checker, texts map[string]string) []namedTemplate {
	for name := range texts {
		if !sip.IsToken(name) || strings.Contains(name, "*") {
			at.Key(name).Errorf("%q is not a header name; write it without a colon or spaces", name)
		} else if sip.IsOwned(name) {
			at.Key(name).Errorf("the proxy owns %s; %s", sip.LongName(name), ownedFix(name))
		}
	}
	return c.templates(at, texts, template.Header)
}

func ownedFix(name string) string {
	if kind := sip.KindOf(name); kind == sip.From || kind == sip.To {
		return "rewrite it with the key " + strings.ToLower(kind.String())
	}
	return "leave it alone"
}

// headerPattern is the parts of a name between its stars.
type headerPattern []string

func (c *compiler) headerPatterns() (patterns []headerPattern) {
	for i, text := range c.table.RemoveHeaders {
		at := c.at.Key("remove_headers").Index(i)
		pattern := headerPattern(strings.Split(sip.LongName(text), "*"))
		if !sip.IsToken(text) || strings.Contains(text, ".*") {
			at.Errorf(`%q is not a header name; write a name, or a pattern such as "X-FS-*"`, text)
		} else if owned := slices.IndexFunc(sip.OwnedHeaders, pattern.matches); owned >= 0 {
			at.Errorf("%q would remove %s, which the proxy owns; leave it alone", text, sip.OwnedHeaders[owned])
		}
		patterns = append(patterns, pattern)
	}
	return patterns
}

func (p headerPattern) matches(name string) bool {
	first, last := p[0], p[len(p)-1]
	if len(p) == 1 {
		return len(name) == len(first) && strings.EqualFold(name, first)
	}

	end := len(name) - len(last)
	if end < len(first) || !strings.EqualFold(name[:len(first)], first) || !strings.EqualFold(name[end:], last) {
		return false
	}

	middle := name[len(first):end]
	for _, part := range p[1 : len(p)-1] {
		_, rest, found := strings.Cut(strings.ToLower(middle), strings.ToLower(part))
		if !found {
			return false
		}
		middle = rest
	}
	return true
}
