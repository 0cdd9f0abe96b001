package events

import (
	"fmt"
	"slices"
	"strings"

	"pbxmate/internal/tenant"
)

// Pattern is a type, or the beginning of some and a star, such as "call.*".
type Pattern string

func (p Pattern) matches(t Type) bool {
	if prefix, hasStar := strings.CutSuffix(string(p), "*"); hasStar {
		return strings.HasPrefix(string(t), prefix)
	}
	return Type(p) == t
}

// Check fails for a pattern that no type matches.
func (p Pattern) Check() error {
	if !slices.ContainsFunc(Types, p.matches) {
		return fmt.Errorf(`%.64q matches no event; use a pattern such as "call.*", or one of %q`, p, Types)
	}
	return nil
}

// Filter chooses events. Its zero value takes them all.
type Filter struct {
	Types   []Pattern
	Domains tenant.Domains
}

// Takes reports whether the event is chosen.
func (f Filter) Takes(e *Event) bool {
	matches := func(p Pattern) bool { return p.matches(e.Type) }
	return f.Domains.Cover(e.Tenant) && (len(f.Types) == 0 || slices.ContainsFunc(f.Types, matches))
}
