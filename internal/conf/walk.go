package conf

import (
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// step is a key of a table or, when index is not negative, an element of an array.
type step struct {
	key   string
	index int
}

func keyStep(key *unstable.Node) step { return step{key: string(key.Data), index: -1} }

func (s step) isElement() bool { return s.index >= 0 }

// entry is a table, array or value in the document.
type entry struct {
	path   []step
	kind   unstable.Kind
	data   []byte
	offset int
}

func (e entry) at(c Checker) Checker {
	for _, s := range e.path {
		if s.isElement() {
			c = c.Index(s.index)
		} else {
			c = c.Key(s.key)
		}
	}
	return c
}

// name is the last key of the path.
func (e entry) name() string {
	header := e.header()
	return header[strings.LastIndexByte(header, '.')+1:]
}

// header is the path as it stands between the brackets of a table.
func (e entry) header() string {
	var keys []string
	for _, s := range e.path {
		if !s.isElement() {
			keys = append(keys, s.key)
		}
	}
	return strings.Join(keys, ".")
}

// maxDepth is deeper than any key. What lies below it is inside a value that has been reported.
const maxDepth = 16

// walk visits the entries of doc up to its first syntax error, which the decoder reports.
func walk(doc []byte, visit func(entry)) {
	var parser unstable.Parser
	parser.Reset(doc)

	var table []step
	elements := map[string]int{} // of each array of tables, so far
	for parser.NextExpression() {
		node := parser.Expression()
		if node.Kind == unstable.KeyValue {
			walkPair(table, node, visit)
		} else {
			table = walkHeader(node, elements, visit)
		}
	}
}

// walkHeader visits a [table] or an [[array]] line, and returns the path of the table that it opens.
func walkHeader(header *unstable.Node, elements map[string]int, visit func(entry)) []step {
	var table []step
	offset := 0
	for keys := header.Key(); len(table) < maxDepth && keys.Next(); {
		offset = int(keys.Node().Raw.Offset)
		table = append(table, keyStep(keys.Node()))
		name := entry{path: table}.at(Checker{}).path

		if keys.IsLast() && header.Kind == unstable.ArrayTable {
			elements[name]++
			if elements[name] == 1 {
				visit(entry{path: table, kind: unstable.ArrayTable, offset: offset})
			}
		}
		if count := elements[name]; count > 0 {
			table = append(table, step{index: count - 1})
		}
	}

	visit(entry{path: table, kind: unstable.Table, offset: offset})
	return table
}

func walkPair(path []step, pair *unstable.Node, visit func(entry)) {
	path = slices.Clip(path)
	offset := 0
	for keys := pair.Key(); len(path) < maxDepth && keys.Next(); {
		offset = int(keys.Node().Raw.Offset)
		path = append(path, keyStep(keys.Node()))
	}
	walkValue(path, pair.Value(), offset, visit)
}

func walkValue(path []step, value *unstable.Node, offset int, visit func(entry)) {
	offset = max(offset, int(value.Raw.Offset))
	visit(entry{path: path, kind: value.Kind, data: value.Data, offset: offset})
	index := 0
	for children := value.Children(); len(path) < maxDepth && children.Next(); index++ {
		if value.Kind == unstable.InlineTable {
			walkPair(path, children.Node(), visit)
		} else {
			walkValue(append(slices.Clip(path), step{index: index}), children.Node(), offset, visit)
		}
	}
}
