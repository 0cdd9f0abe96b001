package sip

import "strings"

// Params is a list of parameters as written, each with its leading semicolon.
type Params string

// Get finds a parameter in any case. One without a value is "", true.
func (p Params) Get(name string) (value string, ok bool) {
	for rest := string(p); rest != ""; {
		var param string
		param, rest = cutOutside(rest, ';')
		key, value, _ := strings.Cut(param, "=")
		key = trim(key)
		if len(key) == len(name) && strings.EqualFold(key, name) {
			return trim(value), true
		}
	}
	return "", false
}

// Value is Get without the presence.
func (p Params) Value(name string) string {
	value, _ := p.Get(name)
	return value
}

// Without removes every parameter of this name.
func (p Params) Without(name string) Params {
	if _, ok := p.Get(name); !ok {
		return p
	}
	var kept Params
	for rest := string(p); rest != ""; {
		var param string
		param, rest = cutOutside(rest, ';')
		if key, _, _ := strings.Cut(param, "="); trim(param) != "" && !strings.EqualFold(trim(key), name) {
			kept += Params(";" + param)
		}
	}
	return kept
}

// With sets a parameter, last in the list.
func (p Params) With(name, value string) Params {
	return p.Without(name) + ";" + Params(name) + "=" + Params(value)
}

// CutParams splits a header value such as "refer;id=4" at its first parameter.
func CutParams(value string) (string, Params) {
	before, _ := cutOutside(value, ';')
	return trim(before), Params(value[len(before):])
}
