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
	offsets := map[string]int{}
	walk(doc, func(e entry) {
		key := e.at(Checker{}).path
		if _, seen := offsets[key]; !seen {
			offsets[key] = e.offset
		}
	})

	for i := range ps {
		ps[i].File = file
		for key := ps[i].Key; key != ""; key = parentKey(key) {
			if offset, ok := offsets[key]; ok {
				ps[i].Line = 1 + strings.Count(string(doc[:offset]), "\n")
				break
			}
		}
	}
	slices.SortStableFunc(ps, func(a, b Problem) int { return a.Line - b.Line })
}

// parentKey drops the last name or index. It is empty for a key at the top.
func parentKey(key string) string { return key[:max(0, strings.LastIndexAny(key, ".["))] }
