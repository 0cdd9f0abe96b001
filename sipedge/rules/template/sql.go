package template

import (
	"errors"
	"strings"

	"pbxmate/sipedge/rules/variable"
)

// SQL is a query whose variables are bound parameters, and never part of its text.
type SQL struct {
	Pieces     []string // the text around the parameters
	parameters []*Template
}

// ParseSQL makes a parameter of each variable, and of each 'string' that holds variables.
func ParseSQL(text string) (*SQL, error) {
	q := new(SQL)
	var piece string
	for {
		at := strings.IndexAny(text, "$'")
		if at < 0 {
			q.Pieces = append(q.Pieces, piece+text)
			return q, nil
		}
		piece += text[:at]

		parameter, rest, err := cutParameter(text[at:])
		if err != nil {
			return nil, err
		}

		switch {
		case len(parameter.slots) == 0:
			piece += strings.ReplaceAll(text[at:len(text)-len(rest)], "$$", "$")
		case endsInQuotedName(piece):
			return nil, errors.New("a variable stands in a quoted name; write it bare, or in single quotes")
		default:
			q.Pieces = append(q.Pieces, piece)
			q.parameters = append(q.parameters, parameter)
			piece = ""
		}
		text = rest
	}
}

func endsInQuotedName(piece string) bool {
	return strings.Count(piece, `"`)%2 == 1 || strings.Count(piece, "`")%2 == 1
}

func cutParameter(text string) (_ *Template, rest string, _ error) {
	if text[0] == '$' {
		if rest, ok := strings.CutPrefix(text, "$$"); ok {
			return new(Template), rest, nil
		}
		read, rest, err := variable.Cut(text)
		return &Template{slots: []slot{{read: read}}}, rest, err
	}
	for end := 1; end < len(text); end++ {
		if strings.HasPrefix(text[end:], "''") {
			end++
		} else if text[end] == '\'' {
			t, err := Text(strings.ReplaceAll(text[1:end], "''", "'"))
			return t, text[end+1:], err
		}
	}
	return nil, "", errors.New("a quote is not closed; end the string with '")
}

// Arguments gives the value of each parameter.
func (q *SQL) Arguments(scope *variable.Scope) []string {
	values := make([]string, len(q.parameters))
	for i, p := range q.parameters {
		values[i] = p.Render(scope)
	}
	return values
}
