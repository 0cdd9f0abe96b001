package keepalived

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// stripComment cuts a line at a # or ! that is neither escaped nor in double quotes.
// A backslash at the very end stays, even after a comment.
func stripComment(line string) string {
	var kept []byte
	var quoted, inComment bool
	for i := 0; i < len(line); i++ {
		next := line[i : i+1]
		switch c := line[i]; {
		case c == '\\' && i == len(line)-1:
			return strings.TrimSpace(string(kept)) + `\`
		case c == '\\':
			i++
			next = line[i-1 : i+1]
			if !quoted && (next == `\#` || next == `\!`) {
				next = next[1:]
			}
		case inComment:
		case c == '"':
			quoted = !quoted
		case c == '#' || c == '!':
			inComment = !quoted
		}

		if !inComment {
			kept = append(kept, next...)
		}
	}
	return strings.TrimSpace(string(kept))
}

var (
	braceOrText = regexp.MustCompile(`[{}]|(?:"[^"]*"?|[^{}"])+`)
	word        = regexp.MustCompile(`"[^"]*"|[^"\s\pZ]+`)
)

// cutAtBraces makes each brace outside double quotes a piece of its own, even in the middle of a word.
func cutAtBraces(line string) []string { return braceOrText.FindAllString(line, -1) }

// splitWords is for all but commands. Only double quotes are special, so a password keeps its ' and \.
func splitWords(text string) []string {
	words := word.FindAllString(text, -1)
	for i := range words {
		words[i] = strings.Trim(words[i], `"`)
	}
	return words
}

// splitCommand is for commands, which have both kinds of quotes, and C's escapes.
func splitCommand(text string) (words []string) {
	var current []byte
	var quote byte
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			value, length := unescape(text[i+1:])
			current = append(current, value)
			i += length
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote, current = c, append([]byte{}, current...)
		case quote != 0 || c > unicode.MaxASCII || !unicode.IsSpace(rune(c)):
			current = append(current, c)
		case current != nil:
			words, current = append(words, string(current)), nil
		}
	}

	if current != nil {
		words = append(words, string(current))
	}
	return words
}

var numericEscape = regexp.MustCompile(`^(?:x([[:xdigit:]]{1,2})|([0-7]{1,3}))`)

// unescape reads what follows a backslash.
func unescape(text string) (value byte, length int) {
	if match := numericEscape.FindStringSubmatch(text); match != nil {
		base := 8
		if match[1] != "" {
			base = 16
		}
		number, _ := strconv.ParseUint(match[1]+match[2], base, 16)
		return byte(number), len(match[0])
	}

	switch {
	case text == "":
		return '\\', 0
	case text[0] == 'c' && len(text) > 1:
		return text[1] & 0x1f, 2
	}
	if i := strings.IndexByte("abEfnrtv", text[0]); i >= 0 {
		return "\a\b\x1b\f\n\r\t\v"[i], 1
	}
	return text[0], 1
}
