package sip

import (
	"errors"
	"strings"
)

// Address is the value of a From, To, Contact or Route.
type Address struct {
	Display string // as written, with its quotes
	URI     URI
	Params  Params
}

// ParseAddress reads one address, with or without angle brackets.
func ParseAddress(text string) (Address, error) {
	display, uri, params, ok := splitAddress(trim(text))
	if !ok {
		return Address{}, errors.New("bad quotes or brackets in the address")
	}
	parsed, err := ParseURI(uri)
	if err != nil {
		return Address{}, err
	}
	return Address{Display: display, URI: parsed, Params: params}, nil
}

func splitAddress(text string) (display, uri string, params Params, ok bool) {
	nameEnd := 0
	if strings.HasPrefix(text, `"`) {
		nameEnd = quotedLength(text)
		if nameEnd < 0 {
			return "", "", "", false
		}
	}

	open := strings.IndexByte(text[nameEnd:], '<')
	if open < 0 {
		uri, params = CutParams(text)
		return "", uri, params, nameEnd == 0
	}

	open += nameEnd
	uri, rest, closed := strings.Cut(text[open+1:], ">")
	rest = trimLeft(rest)
	return trimRight(text[:open]), uri, Params(rest), closed && (rest == "" || rest[0] == ';')
}

// Name is the display name as text.
func (a Address) Name() string { return Unquote(a.Display) }

func (a Address) String() string {
	if a.Display == "" {
		return "<" + a.URI.String() + ">" + string(a.Params)
	}
	return a.Display + " <" + a.URI.String() + ">" + string(a.Params)
}

// CutTag splits the value of a From or To into its tag and all the rest, as written.
func CutTag(value string) (identity, tag string) {
	_, _, params, ok := splitAddress(value)
	if !ok {
		return value, ""
	}

	if tag, ok := strings.CutPrefix(string(params), ";tag="); ok && IsToken(tag) {
		return value[:len(value)-len(params)], tag
	}
	return value[:len(value)-len(params)] + string(params.Without("tag")), params.Value("tag")
}

// WithTag undoes CutTag.
func WithTag(identity, tag string) string {
	if tag == "" {
		return identity
	}
	return identity + ";tag=" + tag
}
