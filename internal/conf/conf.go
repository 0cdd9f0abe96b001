// Package conf reads strict TOML into settings types, and reports each mistake
// with its file, line, key and fix.
package conf

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// Settings is a pointer to a struct with toml tags. Validate reports bad values
// and fills in defaults.
type Settings interface {
	Validate(Checker)
}

// Load reads the file at path into settings.
func Load(path string, settings Settings) error {
	text, err := read(path)
	if err != nil {
		return err
	}
	return Decode(path, []byte(text), settings)
}

func read(path string) (string, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("read the configuration: %w", err)
	}
	text, err := Text(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

var tableHeader = regexp.MustCompile(`^\s*\[+\s*["']?([\w-]+)`)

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
	text, err := Text(raw)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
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
			return syntaxProblem(path, doc, err)
		}
		settings.Validate(checker)
	}
	if len(*checker.found) == 0 {
		return nil
	}

	checker.found.locate(path, doc)
	return *checker.found
}

// syntaxProblem never quotes the line, which may hold a password.
func syntaxProblem(path string, doc []byte, err error) Problems {
	problem := Problem{File: path, Message: strings.TrimPrefix(err.Error(), "toml: ")}
	if decodeErr, ok := errors.AsType[*toml.DecodeError](err); ok {
		problem.Line, _ = decodeErr.Position()
	}

	fix := `write key = "text" with straight quotes, each key and [table] once`
	lines := strings.Split(string(doc), "\n")
	if problem.Line > 0 && problem.Line <= len(lines) {
		line := lines[problem.Line-1]
		if key, _, ok := strings.Cut(line, "="); ok {
			problem.Key = strings.TrimSpace(key)
		}
		if strings.ContainsRune(line, '\u00a0') {
			fix = "the line has a no-break space: replace it with a plain one"
		}
	}

	problem.Message += "; " + fix
	return Problems{problem}
}
