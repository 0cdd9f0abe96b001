package conf

import (
	"encoding"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

var textUnmarshaler = reflect.TypeFor[encoding.TextUnmarshaler]()

// schema caches the keys of each struct type.
type schema map[reflect.Type]map[string]reflect.Type

func (s schema) fields(t reflect.Type) map[string]reflect.Type {
	if s[t] == nil {
		s[t] = map[string]reflect.Type{}
		for _, field := range reflect.VisibleFields(t) {
			if name, _, _ := strings.Cut(field.Tag.Get("toml"), ","); name != "" && name != "-" {
				s[t][name] = field.Type
			}
		}
	}
	return s[t]
}

func isText(t reflect.Type) bool { return reflect.PointerTo(t).Implements(textUnmarshaler) }

func deref(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}

// Keys lists the dotted name of every value that settings can hold.
func Keys(settings Settings) []string {
	var keys []string
	var add func(prefix string, t reflect.Type)
	add = func(prefix string, t reflect.Type) {
		for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
			t = t.Elem()
		}
		if t.Kind() != reflect.Struct || isText(t) {
			keys = append(keys, prefix[1:])
			return
		}
		for name, field := range (schema{}).fields(t) {
			add(prefix+"."+name, field)
		}
	}
	add("", reflect.TypeOf(settings))
	slices.Sort(keys)
	return keys
}

// checkShape reports every unknown key and every value of the wrong kind, where
// the decoder would stop at the first and speak of Go types.
func checkShape(doc []byte, root reflect.Type, c Checker) {
	types := schema{}
	reported := map[string]bool{}
	report := func(e entry, problem string) {
		if at := e.at(c); !reported[at.path] {
			reported[at.path] = true
			at.Errorf("%s", problem)
		}
	}
	walk(doc, func(e entry) {
		t := deref(root)
		for i, s := range e.path {
			switch kind := t.Kind(); {
			case isText(t):
				return
			case s.index >= 0 && kind == reflect.Slice, s.index < 0 && kind == reflect.Map:
				t = deref(t.Elem())
			case s.index < 0 && kind == reflect.Struct:
				field, ok := types.fields(t)[s.key]
				if !ok {
					report(entry{path: e.path[:i+1]}, "unknown key; "+suggest(s.key, types.fields(t)))
					return
				}
				t = deref(field)
			default:
				return // the enclosing value is the wrong one
			}
		}
		if problem := mismatch(t, e); problem != "" {
			report(e, problem)
		}
	})
}

func mismatch(t reflect.Type, e entry) string {
	expect := func(fix string, kinds ...unstable.Kind) string {
		if slices.Contains(kinds, e.kind) {
			return ""
		}
		return "wrong kind of value; " + fix
	}
	name := e.path[len(e.path)-1].key
	switch kind := t.Kind(); {
	case isText(t):
		if problem := expect("write it as text in quotes", unstable.String); problem != "" {
			if t == reflect.TypeFor[Duration]() {
				problem += `, with a unit: "30s"`
			}
			return problem
		}
		value, _ := reflect.TypeAssert[encoding.TextUnmarshaler](reflect.New(t))
		if err := value.UnmarshalText(e.data); err != nil {
			return err.Error()
		}
		return ""
	case kind == reflect.String:
		return expect("write it as text in quotes", unstable.String)
	case kind == reflect.Bool:
		return expect("write true or false, without quotes", unstable.Bool)
	case kind == reflect.Float64:
		return expect("write a number, without quotes", unstable.Integer, unstable.Float)
	case kind == reflect.Slice && deref(t.Elem()).Kind() == reflect.Struct && !isText(t.Elem()):
		return expect(fmt.Sprintf("start each one with [[%s]], in double brackets", name), unstable.Array, unstable.ArrayTable)
	case kind == reflect.Slice:
		return expect("write a list in brackets: [ ... ]", unstable.Array)
	case kind == reflect.Struct, kind == reflect.Map:
		return expect("write one table, as [name] or { key = value }", unstable.Table, unstable.InlineTable)
	default:
		return expect("write a whole number, without quotes", unstable.Integer)
	}
}

func suggest(key string, fields map[string]reflect.Type) string {
	names := slices.Sorted(maps.Keys(fields))
	best, bestDistance := "", 3
	for _, name := range names {
		if d := editDistance(strings.ToLower(key), name); d < bestDistance {
			best, bestDistance = name, d
		}
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "remove it, or use one of: " + strings.Join(names, ", ")
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
