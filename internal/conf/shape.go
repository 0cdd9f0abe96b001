package conf

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

var textUnmarshaler = reflect.TypeFor[encoding.TextUnmarshaler]()

const wrongKind = "wrong kind of value; "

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
			case s.isElement() && kind == reflect.Slice, !s.isElement() && kind == reflect.Map:
				t = deref(t.Elem())
			case !s.isElement() && kind == reflect.Struct:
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

// mismatch says why the entry does not fit the type. It is empty when it does.
func mismatch(t reflect.Type, e entry) string {
	expect := func(fix string, kinds ...unstable.Kind) string {
		if slices.Contains(kinds, e.kind) {
			return ""
		}
		return wrongKind + fix
	}

	name := e.path[len(e.path)-1].key
	switch kind := t.Kind(); {
	case isText(t):
		return textMismatch(t, e)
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

// textMismatch is mismatch for a type that parses its own text.
func textMismatch(t reflect.Type, e entry) string {
	if e.kind != unstable.String {
		fix := "write it as text in quotes"
		if t == reflect.TypeFor[Duration]() {
			fix += `, with a unit: "30s"`
		}
		return wrongKind + fix
	}

	value, _ := reflect.TypeAssert[encoding.TextUnmarshaler](reflect.New(t))
	if err := value.UnmarshalText(e.data); err != nil {
		return err.Error()
	}
	return ""
}
