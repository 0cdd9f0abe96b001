// Package template fills text with variables. Each value is escaped for the
// place where it stands, so that a caller's text stays text.
package template

import (
	"strings"

	"pbxmate/sipedge/rules/variable"
)

// Template is parsed text. A nil one stands for a key that is not set.
type Template struct {
	slots []slot
	tail  string
}

// slot is a variable and the fixed text before it.
type slot struct {
	before string
	read   variable.Reader
	escape func(string) string // nil for none
}

// Text parses a template whose values need no escaping: its result is only ever used as data.
func Text(text string) (*Template, error) {
	var slots []slot
	var fixed string // since the last variable
	for {
		at := strings.IndexByte(text, '$')
		if at < 0 {
			return &Template{slots: slots, tail: fixed + text}, nil
		}
		fixed += text[:at]

		if rest, ok := strings.CutPrefix(text[at:], "$$"); ok {
			fixed += "$"
			text = rest
			continue
		}

		read, rest, err := variable.Cut(text[at:])
		if err != nil {
			return nil, err
		}
		slots = append(slots, slot{before: fixed, read: read})
		fixed = ""
		text = rest
	}
}

// Render fills in the variables.
func (t *Template) Render(scope *variable.Scope) string {
	switch {
	case t == nil:
		return ""
	case len(t.slots) == 0:
		return t.tail
	case len(t.slots) == 1:
		return t.slots[0].before + t.slots[0].value(scope) + t.tail
	}
	out := make([]byte, 0, 128)
	for i := range t.slots {
		out = append(append(out, t.slots[i].before...), t.slots[i].value(scope)...)
	}
	return string(append(out, t.tail...))
}

func (s *slot) value(scope *variable.Scope) string {
	if s.escape == nil {
		return s.read(scope)
	}
	return s.escape(s.read(scope))
}

// placeholder stands for a variable in an outline.
const placeholder = "\x00"

// Outline is the fixed text, with filler for each variable.
func (t *Template) Outline(filler string) string {
	var out strings.Builder
	for _, s := range t.slots {
		out.WriteString(s.before + filler)
	}
	return out.String() + t.tail
}

// escapeBy gives each variable the escape that suits the outline on its two sides.
func (t *Template) escapeBy(choose func(before, after string) func(string) string) {
	outline, at := t.Outline(placeholder), 0
	for i := range t.slots {
		at += len(t.slots[i].before)
		t.slots[i].escape = choose(outline[:at], outline[at+1:])
		at++
	}
}

// percentEncoder escapes all but letters, digits and marks.
func percentEncoder(marks string) func(string) string {
	var kept [256]bool
	for _, c := range []byte("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789" + marks) {
		kept[c] = true
	}
	return func(text string) string {
		clean := 0
		for clean < len(text) && kept[text[clean]] {
			clean++
		}
		if clean == len(text) {
			return text
		}
		const hex = "0123456789ABCDEF"
		out := []byte(text[:clean])
		for _, c := range []byte(text[clean:]) {
			if kept[c] {
				out = append(out, c)
			} else {
				out = append(out, '%', hex[c>>4], hex[c&15])
			}
		}
		return string(out)
	}
}
