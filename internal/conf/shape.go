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
	if s[t] == nil && t != nil {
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

// place is where a path of the document leads among the types.
type place struct {
	value   reflect.Type // nil when the path leads nowhere
	table   reflect.Type // the last struct on the way
	unknown int          // the length of the path up to a key that table lacks; 0 when there is none
}

func (s schema) find(root reflect.Type, path []step) (p place) {
	t := deref(root)
	for i, step := range path {
		switch kind := t.Kind(); {
		case isText(t):
			return p
		case step.isElement() && kind == reflect.Slice, !step.isElement() && kind == reflect.Map:
			t = deref(t.Elem())
		case !step.isElement() && kind == reflect.Struct:
			p.table = t
			field, ok := s.fields(t)[step.key]
			if !ok {
				p.unknown = i + 1
				return p
			}
			t = deref(field)
		default:
			return p // the enclosing value is the wrong one
		}
	}

	p.value = t
	return p
}

// maxShapeProblems keeps the report on a file of something else short, and quick.
const maxShapeProblems = 100

// checkShape reports every unknown key and every value of the wrong kind, where
// the decoder would stop at the first and speak of Go types.
func checkShape(doc []byte, root reflect.Type, c Checker) {
	types := schema{}
	reported := map[string]bool{}
	report := func(e entry, problem string) {
		if at := e.at(c); problem != "" && !reported[at.path] {
			reported[at.path] = true
			at.Errorf("%s", problem)
		}
	}

	walk(doc, func(e entry) {
		if len(reported) >= maxShapeProblems {
			return
		}

		switch p := types.find(root, e.path); {
		case p.unknown > 0:
			fix := suggest(e.path[p.unknown-1].key, types.fields(p.table), types.fields(deref(root)))
			report(entry{path: e.path[:p.unknown]}, "unknown key; "+fix)
		case p.value != nil:
			report(e, mismatch(p.value, e, types.fields(p.table)))
			warnOfStrayCharacters(e, c)
		}
	})
}

func isTables(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && deref(t.Elem()).Kind() == reflect.Struct && !isText(t.Elem())
}

// mismatch says why the entry does not fit the type. It is empty when it does.
func mismatch(t reflect.Type, e entry, siblings map[string]reflect.Type) string {
	if isText(t) && e.kind == unstable.String {
		return textMismatch(t, e)
	}
	if fits(t, e.kind) {
		return ""
	}

	// Some keys come in pairs, such as gateway and gateways. The value tells which was meant.
	name := e.name()
	isTable := e.kind == unstable.Table || e.kind == unstable.ArrayTable || e.kind == unstable.InlineTable
	plural := name + "s"
	if strings.HasSuffix(name, "x") && siblings[plural] == nil {
		plural = name + "es"
	}

	switch singular := siblings[strings.TrimSuffix(name, "s")]; {
	case !isTable && siblings[plural] != nil && (e.kind == unstable.Array || t.Kind() != reflect.String):
		return wrongKind + fmt.Sprintf(`write %s = ["...", "..."]`, plural)
	case isTable && !isTables(t) && singular != nil && isTables(singular):
		return wrongKind + fmt.Sprintf("start each one with [[%s]], in double brackets", strings.TrimSuffix(e.header(), "s"))
	case isTables(t):
		return wrongKind + fmt.Sprintf("start each one with [[%s]], in double brackets", e.header())
	}
	return wrongKind + howToWrite(t)
}

func fits(t reflect.Type, kind unstable.Kind) bool {
	switch {
	case isText(t), t.Kind() == reflect.String:
		return kind == unstable.String
	case t.Kind() == reflect.Bool:
		return kind == unstable.Bool
	case t.Kind() == reflect.Float64:
		return kind == unstable.Integer || kind == unstable.Float
	case t.Kind() == reflect.Slice:
		return kind == unstable.Array || (kind == unstable.ArrayTable && isTables(t))
	case t.Kind() == reflect.Struct, t.Kind() == reflect.Map:
		return kind == unstable.Table || kind == unstable.InlineTable
	}
	return kind == unstable.Integer
}

// howToWrite is the fix for a value that is not of this type.
func howToWrite(t reflect.Type) string {
	switch kind := t.Kind(); {
	case t == reflect.TypeFor[Duration]():
		return `write it as text in quotes, with a unit: "30s"`
	case isText(t), kind == reflect.String:
		return "write it as text in quotes"
	case kind == reflect.Bool:
		return "write true or false, without quotes"
	case kind == reflect.Float64:
		return "write a number, without quotes"
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Int:
		return "write a list in brackets: [1, 2]"
	case kind == reflect.Slice:
		return `write a list in brackets: ["...", "..."]`
	case kind == reflect.Struct, kind == reflect.Map:
		return "write one table, as [name] or { key = value }"
	}
	return "write a whole number, without quotes, unit or leading zero"
}

// textMismatch is mismatch for a type that parses its own text.
func textMismatch(t reflect.Type, e entry) string {
	value, _ := reflect.TypeAssert[encoding.TextUnmarshaler](reflect.New(t))
	if err := value.UnmarshalText(e.data); err != nil {
		return err.Error()
	}
	return ""
}
