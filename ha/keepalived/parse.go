// Package keepalived turns a keepalived.conf into an [ha] table.
package keepalived

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"pbxmate/internal/conf"
)

const maxIncludeDepth = 8

// statement is a line's words, and the block that follows them.
type statement struct {
	file  string
	line  int
	words []string
	block []*statement
}

func (s *statement) keyword() string { return s.words[0] }

func (s *statement) arg() string {
	if len(s.words) < 2 {
		return ""
	}
	return s.words[1]
}

func (s *statement) errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", s.file, s.line, fmt.Sprintf(format, args...))
}

// parser holds the blocks that are open, since one may end in another file than it began in.
type parser struct {
	open       []*statement
	parameters map[string]string
}

func parseFile(path string) ([]*statement, error) {
	p := &parser{open: []*statement{{}}, parameters: map[string]string{}}
	if err := p.readFile(path, 0); err != nil {
		return nil, err
	}
	if last := p.open[len(p.open)-1]; len(p.open) > 1 {
		return nil, last.errorf("the block of %s is never closed; add its }", last.keyword())
	}
	return p.open[0].block, nil
}

func (p *parser) readFile(path string, depth int) error {
	raw, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	text, err := conf.Text(raw)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}

	for i, line := range strings.Split(text, "\n") {
		at := statement{file: path, line: i + 1}
		line = os.Expand(line, p.expand)

		name, value, isAssignment := strings.Cut(strings.TrimSpace(line), "=")
		if isAssignment && strings.HasPrefix(name, "${") && !strings.ContainsAny(name, " \t") {
			p.parameters[strings.Trim(name, "${}")] = value
			continue
		}

		words, closed := split(line, true)
		if !closed {
			return at.errorf("a quote is never closed")
		}
		if len(words) == 2 && strings.HasPrefix(words[0], "include") {
			err = p.include(at, words[1], depth)
		} else {
			err = p.take(at, words)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) expand(name string) string {
	if value, ok := p.parameters[name]; ok {
		return value
	}
	return "${" + name + "}"
}

func (p *parser) include(at statement, pattern string, depth int) error {
	if depth == maxIncludeDepth {
		return at.errorf("includes are nested %d deep; does a file include itself?", depth)
	}
	if !filepath.IsAbs(pattern) {
		pattern = filepath.Join(filepath.Dir(at.file), pattern)
	}

	paths, _ := filepath.Glob(pattern)
	if len(paths) == 0 {
		return p.take(at, []string{"include"}) // to be named as not carried over
	}
	for _, path := range paths {
		if err := p.readFile(path, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) take(at statement, words []string) error {
	var current *statement
	for _, word := range words {
		parent := p.open[len(p.open)-1]
		switch {
		case word == "{" && len(parent.block) > 0: // it may stand on a line of its own
			p.open, current = append(p.open, parent.block[len(parent.block)-1]), nil
		case word == "}" && len(p.open) > 1:
			p.open, current = p.open[:len(p.open)-1], nil
		case word == "{" || word == "}":
			return at.errorf("this %s belongs to no block; remove it", word)
		case current == nil:
			current = &statement{file: at.file, line: at.line, words: []string{word}}
			parent.block = append(parent.block, current)
		default:
			current.words = append(current.words, word)
		}
	}
	return nil
}
