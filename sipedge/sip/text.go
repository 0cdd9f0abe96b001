package sip

import "strings"

func isSpace(c byte) bool { return c == ' ' || c == '\t' }

func trimLeft(s string) string {
	for s != "" && isSpace(s[0]) {
		s = s[1:]
	}
	return s
}

func trimRight(s string) string {
	for s != "" && isSpace(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}

func trim(s string) string { return trimRight(trimLeft(s)) }

func cutSpace(s string) (word, rest string) {
	for i := range len(s) {
		if isSpace(s[i]) {
			return s[:i], trimLeft(s[i:])
		}
	}
	return s, ""
}

func hasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}

// charset is letters, digits and some marks.
type charset [256]bool

func newCharset(marks string) *charset {
	var set charset
	for _, c := range []byte("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789" + marks) {
		set[c] = true
	}
	return &set
}

func (set *charset) holds(s string) bool {
	for i := range len(s) {
		if !set[s[i]] {
			return false
		}
	}
	return s != ""
}

var (
	tokenChars = newCharset("-.!%*_+`'~")
	hostChars  = newCharset("-._")
	userChars  = newCharset("-_.!~*'()&=+$,;/")
)

// IsToken reports whether s can be a method or a header name.
func IsToken(s string) bool { return tokenChars.holds(s) }

func isVisible(s string) bool {
	for i := range len(s) {
		if s[i] <= ' ' || s[i] == 0x7f {
			return false
		}
	}
	return true
}

// cutOutside splits at the first separator that is outside quotes and angle brackets.
func cutOutside(s string, separator byte) (before, after string) {
	first := strings.IndexByte(s, separator)
	if first < 0 {
		return s, ""
	}
	if strings.IndexByte(s[:first], '"') < 0 && strings.IndexByte(s[:first], '<') < 0 {
		return s[:first], s[first+1:]
	}
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case separator:
			return s[:i], s[i+1:]
		case '"':
			i += max(0, quotedLength(s[i:])-1)
		case '<':
			i += max(0, strings.IndexByte(s[i:], '>'))
		}
	}
	return s, ""
}

// CutList takes the first element off a comma-separated header value.
func CutList(value string) (first, rest string) {
	first, rest = cutOutside(value, ',')
	return trim(first), trim(rest)
}

// quotedLength measures the quoted string that starts s, or is -1 when it never ends.
func quotedLength(s string) int {
	for i := 1; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return -1
}

// Quote makes a quoted string of any text. Control characters become spaces.
func Quote(text string) string {
	out := append(make([]byte, 0, len(text)+2), '"')
	for _, c := range []byte(text) {
		switch {
		case c == '"' || c == '\\':
			out = append(out, '\\')
		case c < ' ' || c == 0x7f:
			c = ' '
		}
		out = append(out, c)
	}
	return string(append(out, '"'))
}

// Unquote gives the text of a quoted string, and any other value as it is.
func Unquote(value string) string {
	if value == "" || value[0] != '"' || quotedLength(value) != len(value) {
		return value
	}
	value = value[1 : len(value)-1]
	if strings.IndexByte(value, '\\') < 0 {
		return value
	}
	out := make([]byte, 0, len(value))
	for i := 0; i < len(value); i++ {
		if value[i] == '\\' {
			i++
		}
		out = append(out, value[i])
	}
	return string(out)
}
