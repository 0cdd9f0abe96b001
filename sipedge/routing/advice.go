package routing

import (
	"regexp"
	"strings"

	"pbxmate/internal/conf"
)

var (
	// Asterisk's patterns, such as _1NXX. and 9!, and the wildcards of globs, regular expressions and SQL.
	numberPattern = regexp.MustCompile(`^_|^[+*#\d]*[NXZnxz][NXZnxz\d]*[.!]?$|^[+\d]*(\.[*+]?|[!?%]+)$|^\+?\d+\*$|^\*$|[{}]`)
	separated     = regexp.MustCompile(`^\+?\d+([-./]\d*)+$`)
	leadingDigits = regexp.MustCompile(`^[+*#]?\d+`)
)

// warnOfPattern finds text that is compared letter by letter, and was not meant so.
func warnOfPattern(c conf.Checker, text string) {
	switch {
	case numberPattern.MatchString(text):
		c.Warnf("%q looks like a pattern, but is taken letter by letter; write only the digits that come first, %q, "+
			"and use a [[rule]] for a pattern", text, leadingDigits.FindString(strings.TrimPrefix(text, "_")))
	case separated.MatchString(text):
		c.Warnf("%q has a separator, which is not dialled; write %q",
			text, strings.NewReplacer("-", "", ".", "", "/", "").Replace(text))
	}
}

func warnOfCallerPattern(c conf.Checker, caller string) {
	user, _, _ := strings.Cut(caller, "@")
	if digits := leadingDigits.FindString(strings.TrimPrefix(user, "_")); digits != "" &&
		!strings.HasSuffix(user, "*") && numberPattern.MatchString(user) {
		c.Warnf("%q looks like a pattern, but only a * at the end is one; write %q", user, digits+"*")
	}
}
