// Package conf reads strict TOML into settings types, and reports each mistake
// with its file, line, key and fix.
package conf

import (
	"bytes"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
)

// Settings is a pointer to a struct with toml tags. Validate reports bad values
// and fills in defaults.
type Settings interface {
	Validate(Checker)
}

// Advice is embedded in settings that want to hear of likely mistakes.
type Advice struct {
	Warnings Problems `toml:"-"`
}

func (a *Advice) keep(warnings Problems) { a.Warnings = warnings }

// Load reads the file at path into settings.
func Load(path string, settings Settings) error {
	text, err := read(path)
	if err != nil {
		return err
	}
	return Decode(path, []byte(text), settings)
}

func read(path string) (string, error) {
	raw, err := ReadFile(path, MaxFileSize)
	if err != nil {
		return "", fmt.Errorf("read the configuration: %w", err)
	}
	return document(path, raw)
}

// document is Text for TOML. A byte of some old code page does no harm in a comment, and is refused in a value.
func document(path string, raw []byte) (string, error) {
	text := decodeUnicode(raw)
	if err := checkParts(path, text); err != nil {
		return "", err
	}
	if utf8.ValidString(text) {
		return text, nil
	}

	const mark = "\U0010FFFD" // for private use
	marked := []byte(strings.ToValidUTF8(text, mark))
	line := 0
	walk(marked, func(e entry) {
		if line == 0 && bytes.Contains(e.data, []byte(mark)) {
			line = 1 + bytes.Count(marked[:e.offset], []byte("\n"))
		}
	})
	if line > 0 {
		return "", fmt.Errorf("%s: %w", path, notUTF8(line))
	}
	return LooseText(raw), nil
}

// A line, an element and a key each take far more memory than their text.
const (
	maxLines       = 1_000_000
	maxPartsInLine = 100_000
)

func checkParts(path, text string) error {
	number := 0
	for line := range strings.Lines(text) {
		number++
		parts := strings.Count(line, ",") + strings.Count(line, ".") + strings.Count(line, "[") + strings.Count(line, "{")

		switch {
		case number > maxLines:
			return fmt.Errorf("%s is too large: the limit is %d lines; check that it is the right file", path, maxLines)
		case parts > maxPartsInLine:
			return fmt.Errorf("%s:%d: the line is too large: the limit is %d commas, dots and brackets; split it",
				path, number, maxPartsInLine)
		}
	}
	return nil
}

var tableHeader = regexp.MustCompile(`^\s*\[+\s*["']?([\w.-]+)`)

// LoadTable is Load for one table and the keys above all tables. It ignores unknown keys, and the lines of other tables.
func LoadTable(path, table string, settings Settings) error {
	text, err := read(path)
	if err != nil {
		return err
	}

	// The other lines are emptied, so that a mistake keeps its line number.
	lines := strings.Split(text, "\n")
	wanted := true
	for i, line := range lines {
		if header := tableHeader.FindStringSubmatch(line); header != nil {
			wanted = header[1] == table
		}
		if !wanted {
			lines[i] = ""
		}
	}
	return fill(path, []byte(strings.Join(lines, "\n")), settings, newChecker(path))
}

// Decode is Load for a file that is already in memory. Mistakes are returned as Problems.
func Decode(path string, raw []byte, settings Settings) error {
	text, err := document(path, raw)
	if err != nil {
		return err
	}

	doc := []byte(text)
	checker := newChecker(path)
	checkShape(doc, reflect.TypeOf(settings), checker)
	return fill(path, doc, settings, checker)
}

// fill decodes and validates, unless the checker has found mistakes already.
func fill(path string, doc []byte, settings Settings, checker Checker) error {
	if len(*checker.found) == 0 {
		if err := toml.Unmarshal(doc, settings); err != nil {
			return syntaxProblem(path, doc, reflect.TypeOf(settings), err)
		}
		settings.Validate(checker)
	}
	if len(*checker.found) > 0 {
		checker.found.locate(path, doc)
		return *checker.found
	}

	if keeper, ok := settings.(interface{ keep(Problems) }); ok && len(*checker.warned) > 0 {
		checker.warned.locate(path, doc)
		keeper.keep(*checker.warned)
	}
	return nil
}
