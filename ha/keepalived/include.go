package keepalived

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"pbxmate/internal/conf"
)

// The bounds on a file together with all that it includes.
const (
	maxBytes  = 4 * conf.MiB
	maxFiles  = 1000
	maxMended = 512 // each costs a search of the file
)

var (
	includeLine  = regexp.MustCompile(`^include[rmwba]?\s+(.+)$`)
	alternatives = regexp.MustCompile(`\{([^{}]*)\}`)
)

func (p *parser) readFile(path string, depth int) error {
	raw, err := conf.ReadFile(path, maxBytes)
	if err != nil {
		return err
	}
	p.bytesRead += len(raw)
	if conf.Size(p.bytesRead) > maxBytes {
		return fmt.Errorf("with %s, the included files are too large: the limit is %s in all", path, maxBytes)
	}

	_, notUnicode := conf.Text(raw)
	at := statement{file: path}
	for line := range strings.SplitSeq(conf.LooseText(raw), "\n") {
		at.line++

		// keepalived's VRRP process reads a copy that has lost its comments once already, so \# begins one too.
		line = stripComment(stripComment(line))
		if line == "" {
			p.continued = ""
		}
		if notUnicode != nil {
			p.noteMended(raw, line)
		}
		if err := p.expand(at, line, depth); err != nil {
			return err
		}
	}
	return nil
}

// noteMended finds the characters that the file does not have in UTF-8.
func (p *parser) noteMended(raw []byte, line string) {
	for _, r := range line {
		if _, known := p.mended[r]; r > unicode.MaxASCII && !known && len(p.mended) < maxMended {
			p.mended[r] = !bytes.ContainsRune(raw, r)
		}
	}
}

// include skips what keepalived does: hidden files under a wildcard, folders, and executable files.
func (p *parser) include(at statement, line string, depth int) error {
	paths, err := p.glob(at, includeLine.FindStringSubmatch(line)[1])
	if err != nil {
		return err
	}
	if len(paths) == 0 {
		p.note(at, "include: it matches no file")
	}

	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil || !info.Mode().IsRegular() || info.Mode()&0o111 != 0 {
			p.note(at, "include: keepalived skips "+path+", which is executable or not a plain file")
			continue
		}
		if err := p.readFile(path, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) glob(at statement, pattern string) (paths []string, err error) {
	match := alternatives.FindStringSubmatchIndex(pattern)
	if match == nil {
		return p.globPlain(at, pattern)
	}

	for choice := range strings.SplitSeq(pattern[match[2]:match[3]], ",") {
		more, err := p.glob(at, pattern[:match[0]]+choice+pattern[match[1]:])
		if err != nil {
			return nil, err
		}
		paths = append(paths, more...)
	}
	return paths, nil
}

func (p *parser) globPlain(at statement, pattern string) ([]string, error) {
	if !filepath.IsAbs(pattern) {
		pattern = filepath.Join(filepath.Dir(at.file), pattern)
	}
	paths, _ := filepath.Glob(strings.ReplaceAll(pattern, "[!", "[^"))

	p.filesRead += max(1, len(paths))
	if p.filesRead > maxFiles {
		return nil, at.errorf("more than %d files are included; does a file include itself?", maxFiles)
	}

	isHidden := func(path string) bool { return strings.HasPrefix(filepath.Base(path), ".") }
	if isHidden(pattern) {
		return paths, nil
	}
	return slices.DeleteFunc(paths, isHidden), nil
}
