package variable

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"pbxmate/sipedge/sip"
)

// Cut parses the variable at the start of text: $name, $name(argument), or
// $(name(argument)[index]{transformation}...).
func Cut(text string) (read Reader, rest string, err error) {
	rest, wrapped := strings.CutPrefix(text[1:], "(")
	end := strings.IndexFunc(rest, func(r rune) bool { return !isLetter(r) })
	if end < 0 {
		end = len(rest)
	}
	name := rest[:end]

	read, rest, err = cutNamed(name, rest[end:])
	if err != nil || !wrapped {
		return read, rest, err
	}

	for strings.HasPrefix(rest, "{") {
		var change transformation
		change, rest, err = cutTransformation(rest)
		if err != nil {
			return nil, "", err
		}

		inner := read
		read = func(s *Scope) string { return change(inner(s)) }
	}

	rest, closed := strings.CutPrefix(rest, ")")
	if !closed {
		return nil, "", fmt.Errorf("$(%s is not closed; end it with )", name)
	}
	return read, rest, nil
}

func isLetter(r rune) bool { return r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' }

// cutNamed parses what follows a variable's name: its argument and index, if it takes them.
func cutNamed(name, text string) (read Reader, rest string, _ error) {
	if read := plain[name]; read != nil {
		return read, text, nil
	}
	words := keyed[name]
	if words == nil && name != "hdr" && name != "hdrc" && name != "avp" {
		return nil, "", unknown(name)
	}

	argument, rest, ok := cutBetween(text, "(", ")")
	argument = strings.Trim(argument, `"' `)
	if !ok || argument == "" {
		return nil, "", fmt.Errorf("$%s needs a name; write $%[1]s(name)", name)
	}

	switch {
	case words[argument] != nil:
		return words[argument], rest, nil
	case words != nil:
		known := slices.Sorted(maps.Keys(words))
		return nil, "", fmt.Errorf("$%s(%s) is not known; use one of %q", name, argument, known)
	case name == "avp":
		attribute := AttributeName(argument)
		return func(s *Scope) string { return s.attribute(attribute) }, rest, nil
	case !sip.IsToken(argument):
		return nil, "", fmt.Errorf("%q is not a header name; write it like $%s(X-Account)", argument, name)
	case name == "hdrc":
		return func(s *Scope) string { return strconv.Itoa(len(s.Message.Values(argument))) }, rest, nil
	default:
		return cutHeader(argument, rest)
	}
}

// AttributeName drops the s: or i: with which Kamailio marks the type of a name.
func AttributeName(name string) string {
	return strings.TrimPrefix(strings.TrimPrefix(name, "s:"), "i:")
}

func cutHeader(name, text string) (read Reader, rest string, _ error) {
	digits, rest, indexed := cutBetween(text, "[", "]")
	if !indexed {
		return func(s *Scope) string { return s.Message.Header(name) }, text, nil
	}
	if digits == "*" {
		return func(s *Scope) string { return strings.Join(s.Message.Values(name), ",") }, rest, nil
	}
	index, err := strconv.Atoi(digits)
	if err != nil {
		return nil, "", fmt.Errorf("[%s] is not an index; use 0 for the first, -1 for the last, or * for all", digits)
	}
	return func(s *Scope) string { return pick(s.Message.Values(name), index) }, rest, nil
}

// pick counts a negative index from the end.
func pick(values []string, index int) string {
	if index < 0 {
		index += len(values)
	}
	if index < 0 || index >= len(values) {
		return ""
	}
	return values[index]
}

func cutBetween(text, open, closing string) (inside, rest string, ok bool) {
	text, opened := strings.CutPrefix(text, open)
	if !opened {
		return "", "", false
	}
	return strings.Cut(text, closing)
}

// counterparts are what to write for Kamailio's variables that have another name here.
var counterparts = map[string]string{
	"var": "$avp(name)", "xavp": "$avp(name)", "gip": "$geoip(country)", "T": "$rs", "proto": "$pr",
}

func unknown(name string) error {
	if name == "" {
		return errors.New("$ starts no variable; write $$ for a dollar sign")
	}
	if other := counterparts[name]; other != "" {
		return fmt.Errorf("$%s is not a variable here; use %s", name, other)
	}
	for _, known := range Names() {
		if strings.EqualFold(known, "$"+name) {
			return fmt.Errorf("$%s is not a variable; did you mean %s?", name, known)
		}
	}
	return fmt.Errorf("$%s is not a variable; see the list in docs/rules.md, "+
		"and write $(fU)text when letters follow one", name)
}

// Names lists every variable that takes no argument of the user's choice, as it is written.
func Names() (names []string) {
	for name := range plain {
		names = append(names, "$"+name)
	}
	for name, words := range keyed {
		for word := range words {
			names = append(names, "$"+name+"("+word+")")
		}
	}
	slices.Sort(names)
	return names
}
