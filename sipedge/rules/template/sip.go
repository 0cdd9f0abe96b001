package template

import (
	"errors"
	"strings"

	"pbxmate/sipedge/sip"
)

// A percent sign is kept, because values such as $fU are escaped already.
var (
	escapeUser  = percentEncoder("%-_.!~*'()&=+$,;/")
	escapeHost  = percentEncoder("-._:[]")
	escapeParam = percentEncoder("%-_.!~*'()+$/:[]")
	escapeURI   = percentEncoder("%-_.!~*'()&=+$,;/:@?[]")
)

// Header parses the value of a header. A variable cannot leave the line, the
// quotes, the angle brackets or the parameter in which it stands.
func Header(text string) (*Template, error) {
	if strings.ContainsFunc(text, isControl) {
		return nil, errors.New("it holds a line break or a control character; write one line, without \\r\\n")
	}
	t, err := Text(text)
	if err == nil {
		t.escapeBy(headerEscape)
	}
	return t, err
}

// URI parses a SIP URI. A variable cannot leave the user, host or parameter in which it stands.
func URI(text string) (*Template, error) {
	t, err := Text(text)
	if err == nil {
		t.escapeBy(uriEscape)
	}
	return t, err
}

// User parses the user part of a SIP URI.
func User(text string) (*Template, error) {
	t, err := Text(text)
	if err != nil {
		return nil, err
	}

	t.tail = escapeUser(t.tail)
	for i := range t.slots {
		t.slots[i].before = escapeUser(t.slots[i].before)
		t.slots[i].escape = escapeUser
	}
	return t, nil
}

// headerEscape chooses by where in a header's value the variable stands (RFC 3261 section 25.1).
func headerEscape(before, after string) func(string) string {
	quoted, uriStart := leftOpen(before)
	isBareURI := strings.HasPrefix(before, "sip:") || strings.HasPrefix(before, "sips:") ||
		strings.HasPrefix(before, "tel:")
	isDisplayName := strings.HasPrefix(strings.TrimSpace(after), "<")
	isParameterValue := strings.HasSuffix(before, "=") && strings.Contains(before, ";")

	switch {
	case quoted:
		return escapeQuoted
	case uriStart >= 0:
		after, _, _ = strings.Cut(after, ">")
		return uriEscape(before[uriStart:], after)
	case isBareURI:
		return uriEscape(before, after)
	case isDisplayName, isParameterValue:
		return tokenOrQuoted
	default:
		return oneLine
	}
}

// leftOpen tells whether text ends inside quotes, and where a URI in open angle brackets starts, or else -1.
func leftOpen(text string) (quoted bool, uriStart int) {
	uriStart = -1
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case !quoted && c == '<':
			uriStart = i + 1
		case !quoted && c == '>':
			uriStart = -1
		}
	}
	return quoted, uriStart
}

func uriEscape(before, after string) func(string) string {
	switch {
	case before == "":
		return escapeURI
	case strings.Contains(after, "@"):
		return escapeUser
	case strings.ContainsAny(before, ";?"), strings.HasPrefix(before, "tel:"):
		return escapeParam
	default:
		return escapeHost
	}
}

// escapeQuoted first drops the value's own quotes, which $fn has.
func escapeQuoted(text string) string {
	quoted := sip.Quote(sip.Unquote(text))
	return quoted[1 : len(quoted)-1]
}

func tokenOrQuoted(text string) string {
	if text == "" || sip.IsToken(text) {
		return text
	}
	return sip.Quote(sip.Unquote(text))
}

func isControl(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }

func oneLine(text string) string {
	if !strings.ContainsFunc(text, isControl) {
		return text
	}
	return strings.Join(strings.FieldsFunc(text, isControl), " ")
}
