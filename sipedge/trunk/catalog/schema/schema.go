package schema

import (
	"cmp"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// Kind names a schema of trunks by its usual table.
type Kind string

// The kinds.
const (
	UACReg     Kind = "uacreg"
	Registrant Kind = "registrant"
	Gateways   Kind = "v_gateways"
)

// Schema is how one program stores trunks.
type Schema struct {
	Layout
	NameColumn string
	fill       func(*reader, *trunk.Trunk)
}

// Of is the zero Schema for an unknown kind.
func Of(kind Kind) Schema {
	return map[Kind]Schema{UACReg: uacreg, Registrant: registrant, Gateways: gateways}[kind]
}

// limitColumns are in none of the schemas, but a view or an added column may offer them.
var limitColumns = []string{"max_calls", "max_cps", "max_cpm"}

// Name is the name of the row's trunk.
func (s Schema) Name(row Row) string { return strings.TrimPrefix(row.Get(s.NameColumn), "sip:") }

// Trunk converts a row. The trunk is not validated yet.
func (s Schema) Trunk(row Row) (*trunk.Trunk, []Warning, error) {
	r, t := &reader{Row: row}, &trunk.Trunk{Name: s.Name(row)}
	r.need(s.NameColumn)
	s.fill(r, t)

	t.Limits = trunk.Limits{
		MaxCalls: cmp.Or(r.number("max_calls"), t.MaxCalls),
		MaxCPS:   r.number("max_cps"),
		MaxCPM:   r.number("max_cpm"),
	}
	return t, r.warnings, r.err
}

// WarningsOf lists a validation's warnings with a row's own.
func WarningsOf(problems conf.Problems) (warnings []Warning) {
	for _, p := range problems {
		warnings = append(warnings, Warning{p.Key, p.Message})
	}
	return warnings
}

// setRegistrar sets REGISTER's request URI, unless that is the default. It has no user (RFC 3261 section 10.2).
func setRegistrar(t *trunk.Trunk, registrar sip.URI) {
	registrar.User = ""
	if registrar != trunk.URI("", cmp.Or(t.RegisterDomain, t.Domain)) {
		t.RegisterURI = registrar.String()
	}
}
