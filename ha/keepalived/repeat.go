package keepalived

import (
	"iter"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	sequenceLine = regexp.MustCompile(`^~SEQ(x?)\s*\(\s*(\w+)\s*,([^)]*)\)\s*(.*)$`)
	listLine     = regexp.MustCompile(`^~LST\s*\(([^)]*)\)\s*(.*)$`)
	listItem     = regexp.MustCompile(`\{[^}]*\}|[^\s,{}]+`)
)

// repeat expands the rest of a ~SEQ or ~LST line once for each value.
func (p *parser) repeat(at statement, line string, depth int) error {
	names, rounds, body, err := p.parseRepeat(at, line)
	if err != nil {
		return err
	}

	for values := range rounds {
		for i, name := range names {
			p.parameters[name] = values[min(i, len(values)):min(i+1, len(values))]
			if err := p.spend(at); err != nil {
				return err
			}
		}
		if err := p.expand(at, body, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) parseRepeat(at statement, line string) (names []string, rounds iter.Seq[[]string], body string, err error) {
	if match := sequenceLine.FindStringSubmatch(line); match != nil {
		rounds, err := p.sequence(at, match[3], match[1] == "x")
		return match[2:3], rounds, match[4], err
	}

	var items [][]string
	if match := listLine.FindStringSubmatch(line); match != nil {
		body = match[2]
		for _, item := range listItem.FindAllString(match[1], -1) {
			items = append(items, strings.Split(strings.Join(strings.Fields(strings.Trim(item, "{}")), ""), ","))
		}
	}
	if len(items) < 2 {
		return nil, nil, "", at.errorf("write this like ~SEQ(N, 1, 4) or ~LST(NAME, a, b)")
	}
	return items[0], slices.Values(items[1:]), body, nil
}

// sequence takes "END", "START, END" or "START, STEP, END".
func (p *parser) sequence(at statement, bounds string, hex bool) (iter.Seq[[]string], error) {
	lines, err := p.substitute(at, bounds)
	if err != nil {
		return nil, err
	}

	var numbers []int64
	for field := range strings.SplitSeq(lines[0], ",") {
		number, err := strconv.ParseInt(strings.TrimSpace(field), 0, 32)
		if err != nil {
			return nil, at.errorf("~SEQ needs whole numbers, not %q", field)
		}
		numbers = append(numbers, number)
	}

	start, step, end := numbers[0], int64(1), numbers[len(numbers)-1]
	if len(numbers) == 1 {
		start = 1
		if end < 0 {
			start = -1
		}
	}
	if len(numbers) == 3 {
		step = numbers[1]
	} else if end < start {
		step = -1
	}
	if len(numbers) > 3 || step == 0 || (end-start)*step < 0 {
		return nil, at.errorf("this ~SEQ never reaches its end; write it like ~SEQ(N, START, STEP, END)")
	}

	base := 10
	if hex {
		base = 16
	}
	return func(yield func([]string) bool) {
		for i := range (end-start)/step + 1 {
			more := yield([]string{strconv.FormatInt(start+i*step, base)})
			if !more {
				return
			}
		}
	}, nil
}
