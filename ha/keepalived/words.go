package keepalived

import (
	"unicode"
)

// split cuts a line of the file, or else a script's command line, into words.
func split(line string, isFileLine bool) (words []string, closed bool) {
	var word []rune
	var quote, previous rune
	var escaped, inParameter bool
	flush := func() {
		if word != nil {
			words, word = append(words, string(word)), nil
		}
	}

	for _, r := range line {
		switch {
		case escaped:
			word, escaped = append(word, r), false
		case r == '\\' && quote != '\'':
			escaped = true
		case quote != 0 && r == quote:
			quote = 0
		case quote != 0, inParameter, r == '{' && previous == '$':
			word, inParameter = append(word, r), quote == 0 && r != '}'
		case r == '"' || r == '\'' && (word == nil || !isFileLine):
			quote, word = r, append([]rune{}, word...)
		case unicode.IsSpace(r):
			flush()
		case isFileLine && (r == '#' || r == '!'):
			flush()
			return words, true
		case isFileLine && (r == '{' || r == '}'):
			flush()
			words = append(words, string(r))
		default:
			word = append(word, r)
		}
		previous = r
	}
	flush()
	return words, quote == 0
}
