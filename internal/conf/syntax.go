package conf

import (
	"errors"
	"reflect"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
)

var (
	assignment  = regexp.MustCompile(`^\s*([\w.-]+)\s*=\s*(.*)`)
	otherSyntax = regexp.MustCompile(`^\s*[\w-]+(:|\s+[^=\s])`)
	quotedText  = regexp.MustCompile(`"(\\.|[^"\\])*"|'[^']*'|#.*`)
)

// syntaxProblem never quotes the line, which may hold a password.
func syntaxProblem(path string, doc []byte, root reflect.Type, err error) Problems {
	problem := Problem{File: path, Message: strings.TrimPrefix(err.Error(), "toml: ")}
	if decodeErr, ok := errors.AsType[*toml.DecodeError](err); ok {
		problem.Line, _ = decodeErr.Position()
	}

	lines := strings.SplitN(string(doc), "\n", problem.Line+1)
	if problem.Line == 0 || problem.Line > len(lines) {
		problem.Message += "; write each key and [table] once"
		return Problems{problem}
	}

	line := brokenLine{text: lines[problem.Line-1], parserSaid: problem.Message}
	if match := assignment.FindStringSubmatch(line.text); match != nil {
		problem.Key, line.value = match[1], match[2]
		line.wanted = typeOfKey(strings.Join(lines[:problem.Line-1], "\n"), problem.Key, root)
	}
	problem.Message = line.explain()
	return Problems{problem}
}

// typeOfKey is what a key would hold after the lines above. It is nil when that is not known.
func typeOfKey(above, key string, root reflect.Type) (t reflect.Type) {
	walk([]byte(above+"\n"+key+" = 0"), func(e entry) {
		if e.offset > len(above) {
			t = schema{}.find(root, e.path).value
		}
	})
	return t
}

// brokenLine is the line at which the parser stopped.
type brokenLine struct {
	text       string
	value      string       // what follows the = of a key
	wanted     reflect.Type // of that key; may be nil
	parserSaid string
}

// explain gives the cause, then "; " and the fix.
func (l brokenLine) explain() string {
	bare := strings.Trim(quotedText.ReplaceAllString(l.text, ""), " \t")
	foreign, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(bare, func(r rune) bool {
		return !isInvisible(r) && !strings.ContainsRune(curlyQuotes, r) && (r == '\t' || !unicode.IsControl(r))
	}))

	switch {
	case strings.Contains(l.parserSaid, "already"):
		return l.parserSaid + "; write each key and [table] once"
	case strings.ContainsRune(curlyQuotes, foreign):
		return "the line has " + characterName(foreign) + `; replace each with a straight one: "`
	case foreign != utf8.RuneError:
		return "the line has " + characterName(foreign) + "; replace it with a plain space, or remove it"
	case strings.HasPrefix(bare, ";"), strings.HasPrefix(bare, "//"):
		return "this is not a comment; start one with #"
	case strings.Contains(l.parserSaid, "escape"), strings.Contains(l.value, `\`) && strings.Contains(bare, `"`):
		return `a backslash in double quotes starts an escape; write it as \\, or put the text in single quotes`
	case strings.ContainsAny(bare, `"'`) && strings.ContainsAny(l.value[:min(1, len(l.value))], `"'[`):
		return "a quote is not closed; end the text with the quote that began it"
	case strings.HasSuffix(bare, ";"), strings.HasSuffix(bare, ",") && l.value != "" && l.value[0] != '[':
		return "the line ends with " + bare[len(bare)-1:] + "; remove that"
	case l.wanted != nil && l.wanted.Kind() != reflect.Struct, l.wanted != nil && isText(l.wanted):
		return "the value cannot be read; " + howToWrite(l.wanted)
	case otherSyntax.MatchString(l.text):
		return "the = is missing; write key = value"
	}

	// The parser takes the first byte of a longer character for a character.
	cause := l.parserSaid
	if strings.ContainsFunc(cause, func(r rune) bool { return r > unicode.MaxASCII }) {
		cause = "the line has a character that TOML allows only in quotes"
	}
	return cause + `; write key = "text", a list as ["a", "b"], and a table as [name]`
}
