package template

import (
	"errors"
	"net/url"
	"strings"

	"pbxmate/sipedge/rules/variable"
)

var escapeURLPart = percentEncoder("-_.~")

// URL is an HTTP address with variables in its path or query.
type URL struct{ template *Template }

// ParseURL refuses a variable in the host. Its errors never quote the text, which may hold a key.
func ParseURL(text string) (URL, error) {
	t, err := Text(text)
	if err != nil {
		return URL{}, err
	}

	if len(t.slots) > 0 {
		_, afterScheme, _ := strings.Cut(t.slots[0].before, "://")
		if !strings.ContainsAny(afterScheme, "/?") {
			return URL{}, errors.New("a variable would choose the server; use variables only in the path and the query")
		}
	}
	if !isWebAddress(t.Outline("x")) {
		const example = "https://crm.example/callers?number=$fU"
		return URL{}, errors.New(`not a web address; write it like "` + example + `", without spaces`)
	}

	t.escapeBy(func(string, string) func(string) string { return escapeURLPart })
	return URL{t}, nil
}

func isWebAddress(text string) bool {
	parsed, err := url.Parse(text)
	if err != nil || strings.Contains(text, " ") {
		return false
	}
	return parsed.Host != "" && (parsed.Scheme == "http" || parsed.Scheme == "https")
}

// Render refuses a path with . or .. in it: servers resolve those even when they are escaped.
func (u URL) Render(scope *variable.Scope) (string, error) {
	text := u.template.Render(scope)
	path, _, _ := strings.Cut(text, "?")
	for segment := range strings.SplitSeq(strings.ReplaceAll(path, "%2F", "/"), "/") {
		if segment == "." || segment == ".." {
			return "", errors.New("a value would change the path of the URL")
		}
	}
	return text, nil
}
