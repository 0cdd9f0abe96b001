package conf

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
)

const curlyQuotes = "“”„‟‘’‚‛«»″′"

// freeText are the tables and keys in whose values a space at one end may well be meant.
var freeText = []string{"rule", "lookup", "attributes", "name_template", "where"}

// warnOfStrayCharacters finds what copying and pasting leaves in a value. It never quotes the value.
func warnOfStrayCharacters(e entry, c Checker) {
	isFreeText := func(s step) bool { return slices.Contains(freeText, s.key) }
	if e.kind != unstable.String || slices.ContainsFunc(e.path, isFreeText) {
		return
	}
	if stray := strayCharacter(string(e.data)); stray != "" {
		e.at(c).Warnf("the value %s; remove it, unless it belongs to the value", stray)
	}
}

// strayCharacter completes "the value ...". It is empty for a clean value.
func strayCharacter(text string) string {
	first, _ := utf8.DecodeRuneInString(text)
	last, _ := utf8.DecodeLastRuneInString(text)
	isQuote := func(r rune) bool { return strings.ContainsRune(`"'`+curlyQuotes, r) }

	switch invisible := strings.IndexFunc(text, isInvisible); {
	case invisible >= 0:
		r, _ := utf8.DecodeRuneInString(text[invisible:])
		return "holds " + characterName(r)
	case unicode.IsSpace(first):
		return "starts with a space"
	case unicode.IsSpace(last):
		return "ends with a space"
	case len(text) > 2 && isQuote(first) && isQuote(last):
		return "has a quote at each end"
	}
	return ""
}

func isInvisible(r rune) bool {
	return r > unicode.MaxASCII && (unicode.IsSpace(r) || unicode.Is(unicode.Cf, r))
}

func characterName(r rune) string {
	switch {
	case strings.ContainsRune(curlyQuotes, r):
		return fmt.Sprintf("a curly quote (%c)", r)
	case r == '\u00a0':
		return "a no-break space"
	case isInvisible(r), unicode.IsControl(r):
		return fmt.Sprintf("an invisible character (%U)", r)
	}
	return fmt.Sprintf("the character %#U", r)
}
