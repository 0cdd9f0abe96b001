package conf

import (
	"slices"
	"strconv"
	"strings"
)

// Problem is one mistake in the settings.
type Problem struct {
	File    string
	Line    int
	Key     string // such as trunk[2].expires, counted from 1
	Message string
}

func (p Problem) Error() string {
	where := p.File
	if p.Line > 0 {
		where += ":" + strconv.Itoa(p.Line)
	}
	parts := slices.DeleteFunc([]string{where, p.Key, p.Message}, func(s string) bool { return s == "" })
	return strings.Join(parts, ": ")
}

// Problems is every mistake found, in the order of the file.
type Problems []Problem

func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.Error()
	}
	return strings.Join(lines, "\n")
}

// locate gives each problem the line of its key or, for a missing key, of the table that lacks it.
func (ps Problems) locate(file string, doc []byte) {
	const unseen = -1
	offsets := map[string]int{}
	for _, p := range ps {
		for key := p.Key; key != ""; key = parentKey(key) {
			offsets[key] = unseen
		}
	}
	walk(doc, func(e entry) {
		if key := e.at(Checker{}).path; offsets[key] == unseen {
			offsets[key] = e.offset
		}
	})

	var lineEnds []int
	for offset, c := range doc {
		if c == '\n' {
			lineEnds = append(lineEnds, offset)
		}
	}

	for i := range ps {
		ps[i].File = file
		for key := ps[i].Key; key != ""; key = parentKey(key) {
			if offset := offsets[key]; offset != unseen {
				above, _ := slices.BinarySearch(lineEnds, offset)
				ps[i].Line = 1 + above
				break
			}
		}
	}
	slices.SortStableFunc(ps, func(a, b Problem) int { return a.Line - b.Line })
}

// parentKey drops the last name or index. It is empty for a key at the top.
func parentKey(key string) string { return key[:max(0, strings.LastIndexAny(key, ".["))] }
