package esl

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

var (
	// wordPattern is what can stand unquoted in a command, a dial string and a list of variables.
	wordPattern  = regexp.MustCompile(`^[\w.@:+*=-]+$`)
	socketModule = regexp.MustCompile(`(?i)mod_event_`)
	quoter       = strings.NewReplacer(`\`, `\\`, `'`, `\'`, "\n", `\n`, "\r", `\r`, "\x00", "")
	// FreeSWITCH expands ${...} in whatever a dialplan copies, and decodes %XX into SIP headers.
	activeText = regexp.MustCompile(`\$\{|%[[:xdigit:]]`)
)

// IsWord reports whether a text can stand unquoted in a command.
func IsWord(text string) bool { return wordPattern.MatchString(text) }

// Quote makes any text one argument of an API command.
func Quote(text string) string {
	// An empty pair of quotes vanishes when FreeSWITCH splits the arguments, and until then hides the module's name.
	return "'" + socketModule.ReplaceAllString(quoter.Replace(text), "$0''") + "'"
}

// Encode leaves only letters and digits as they are. FreeSWITCH's url_decode undoes it.
func Encode(text string) string {
	var out strings.Builder
	for _, b := range []byte(text) {
		if b < unicode.MaxASCII && (unicode.IsLetter(rune(b)) || unicode.IsDigit(rune(b))) {
			out.WriteByte(b)
		} else {
			fmt.Fprintf(&out, "%%%02X", b)
		}
	}
	return out.String()
}

const maxDisplayBytes = 96 // FreeSWITCH builds the whole header in 256

// DisplayText makes a name safe to hand back to FreeSWITCH, which writes it between quotes as it is.
func DisplayText(text string) string {
	text = strings.Map(func(r rune) rune {
		switch {
		case r == '\\':
			return -1
		case r == '"':
			return '\''
		case unicode.IsControl(r):
			return ' '
		}
		return r
	}, text)
	text = activeText.ReplaceAllStringFunc(text, func(found string) string { return found[:1] + " " + found[1:] })
	return strings.TrimSpace(strings.ToValidUTF8(text[:min(len(text), maxDisplayBytes)], ""))
}

// IsTrue reads a value as FreeSWITCH does.
func IsTrue(value string) bool {
	number, _ := strconv.Atoi(value)
	words := []string{"yes", "on", "true", "t", "enabled", "active", "allow"}
	return number != 0 || slices.Contains(words, strings.ToLower(value))
}
