// Package keepalived turns a keepalived.conf into an [ha] table.
//
// It reads the file as keepalived 2.2 does, since a value that is read otherwise can give two masters.
// Each line loses its comment (words.go), is expanded (expand.go, repeat.go and include.go), and is cut into statements.
package keepalived

import (
	"fmt"
	"strings"
)

// statement is a line's words, and the block that follows them.
type statement struct {
	file  string
	line  int
	text  string // as it was before it was cut into words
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
	configID   string
	open       []*statement
	parameters map[string][]string // each has one line or more
	continued  string              // the parameter whose next line is awaited

	bytesRead, filesRead, steps int

	usesConfigID bool
	mended       map[rune]bool // what bytes that are not UTF-8 were read as, outside comments
	notes        []string
}

func parseFile(path, configID string) (*parser, error) {
	p := &parser{configID: configID, open: []*statement{{}}, mended: map[rune]bool{}, parameters: map[string][]string{
		"_HASH": {"#"}, "_BANG": {"!"},
	}}
	if err := p.readFile(path, 0); err != nil {
		return nil, err
	}
	if last := p.open[len(p.open)-1]; len(p.open) > 1 {
		return nil, last.errorf("the block of %s is never closed; add its }", last.keyword())
	}
	return p, nil
}

func (p *parser) statements() []*statement { return p.open[0].block }

// take adds the statements of a line that needs no more expansion.
func (p *parser) take(at statement, line string) error {
	for _, piece := range cutAtBraces(line) {
		if err := p.spend(at); err != nil {
			return err
		}

		parent := p.open[len(p.open)-1]
		switch {
		case piece == "{" && len(parent.block) > 0: // it may stand on a line of its own
			p.open = append(p.open, parent.block[len(parent.block)-1])
		case piece == "}" && len(p.open) > 1:
			p.open = p.open[:len(p.open)-1]
		case piece == "{" || piece == "}":
			return at.errorf("this %s belongs to no block; remove it", piece)
		case strings.Count(piece, `"`)%2 != strings.Count(piece, `\"`)%2:
			return at.errorf("a quote is never closed")
		default:
			if words := splitWords(piece); len(words) > 0 {
				parent.block = append(parent.block, &statement{file: at.file, line: at.line, text: piece, words: words})
			}
		}
	}
	return nil
}
