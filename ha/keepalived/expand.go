package keepalived

import (
	"cmp"
	"path/filepath"
	"regexp"
	"strings"
)

// The bounds on what a file may expand to.
const (
	maxLineBytes = 1023 // keepalived's own
	maxSteps     = 200_000
	maxDepth     = 32
)

var (
	definition = regexp.MustCompile(`^\$([A-Za-z_]\w*)=[ \t]*(.*)$`)
	// Without braces a name must end the word, so s3$cret! is never a use.
	use = regexp.MustCompile(`\$(?:\{([A-Za-z_]\w*)((?: +\d+)*)\}|([A-Za-z_]\w*)(?:[ \t,)]|$))`)
)

// spend counts a line, a statement or a substitution.
func (p *parser) spend(at statement) error {
	p.steps++
	if p.steps > maxSteps {
		return at.errorf("the file expands to more than %d lines and substitutions; "+
			"does a parameter contain itself, or is a ~SEQ too long?", maxSteps)
	}
	return nil
}

// expand acts on one line without its comment. What a substitution leaves is read again, as a line of any kind.
func (p *parser) expand(at statement, line string, depth int) error {
	if depth > maxDepth {
		return at.errorf("includes and parameters are nested %d deep; does a file include itself?", maxDepth)
	}

	for line != "" {
		if err := p.spend(at); err != nil {
			return err
		}
		if len(line) > maxLineBytes {
			return at.errorf("this line is, or expands to, more than the %d bytes that keepalived reads", maxLineBytes)
		}

		switch {
		case p.continued != "":
			p.define(p.continued, p.parameters[p.continued], line)
			return nil
		case line[0] == '@':
			line = p.conditional(line)
			continue
		case definition.MatchString(line):
			match := definition.FindStringSubmatch(line)
			p.define(match[1], nil, match[2])
			return nil
		case strings.HasPrefix(line, "~SEQ"), strings.HasPrefix(line, "~LST"):
			return p.repeat(at, line, depth)
		}

		lines, err := p.substitute(at, line)
		switch {
		case err != nil:
			return err
		case len(lines) > 1:
			return p.expandEach(at, lines, depth+1)
		case lines[0] != line:
			line = stripComment(lines[0])
		case includeLine.MatchString(line):
			return p.include(at, line, depth)
		default:
			return p.take(at, line)
		}
	}
	return nil
}

func (p *parser) expandEach(at statement, lines []string, depth int) error {
	for _, line := range lines {
		if err := p.expand(at, strings.TrimSpace(line), depth); err != nil {
			return err
		}
	}
	return nil
}

// conditional returns the rest of "@ID rest" on that host, and of "@^ID rest" on any other.
func (p *parser) conditional(line string) string {
	p.usesConfigID = true
	end := strings.IndexAny(line, " \t")
	if end < 0 {
		return ""
	}

	id, negated := strings.CutPrefix(line[1:end], "^")
	if (id == p.configID) == negated {
		return ""
	}
	return strings.TrimSpace(line[end:])
}

// define adds a line to a parameter. The parameters in it are replaced when it is used, not now.
func (p *parser) define(name string, earlier []string, line string) {
	line, continues := strings.CutSuffix(line, `\`)
	p.continued = ""
	if continues {
		p.continued = name
	}

	if line != "" || !continues {
		earlier = append(earlier, strings.TrimSpace(line))
	}
	p.parameters[name] = earlier
}

// substitute replaces the parameters that are defined, and leaves any other $ as it is.
// One of several lines counts only at the end of a line, and its further lines follow the first of the result.
func (p *parser) substitute(at statement, line string) ([]string, error) {
	for from := 0; len(line) <= maxLineBytes; {
		match := use.FindStringSubmatchIndex(line[from:])
		if match == nil {
			break
		}
		if err := p.spend(at); err != nil {
			return nil, err
		}

		group := func(n int) string { return line[from+max(match[2*n], 0) : from+max(match[2*n+1], 0)] }
		start, end := from+match[0], from+match[1]
		if group(3) != "" {
			end = from + match[7]
		}

		value, defined := p.value(at, group(1)+group(3), strings.Fields(group(2)))
		switch {
		case !defined, len(value) > 1 && end < len(line):
			from = start + 1
		case len(value) > 1:
			return append([]string{line[:start] + value[0]}, value[1:]...), nil
		default:
			line, from = line[:start]+strings.Join(value, "")+line[end:], start
			if strings.HasPrefix(line, "~") { // its own parameter is not set yet
				return []string{line}, nil
			}
		}
	}
	return []string{line}, nil
}

func (p *parser) value(at statement, name string, arguments []string) (lines []string, defined bool) {
	if lines, defined := p.parameters[name]; defined {
		return lines, len(arguments) == 0
	}

	switch name {
	case "_INSTANCE":
		p.usesConfigID = true
		return []string{p.configID}, true
	case "_PWD":
		folder, _ := filepath.Abs(filepath.Dir(at.file))
		return []string{folder}, true
	case "_RANDOM":
		lowest := cmp.Or(append(arguments, "0")...)
		p.note(at, "${_RANDOM}: it has become its lowest value, "+lowest)
		return []string{lowest}, true
	}
	return nil, false
}

func (p *parser) note(at statement, text string) {
	if len(p.notes) < maxNotes {
		p.notes = append(p.notes, at.errorf("%s", text).Error())
	}
}
