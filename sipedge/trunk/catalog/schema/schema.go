package schema

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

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
func (s Schema) Trunk(row Row) (*trunk.Trunk, error) {
	r, t := &reader{Row: row}, &trunk.Trunk{Name: s.Name(row)}
	r.need(s.NameColumn)
	s.fill(r, t)

	t.Limits = trunk.Limits{
		MaxCalls: cmp.Or(r.number("max_calls"), t.MaxCalls),
		MaxCPS:   r.number("max_cps"),
		MaxCPM:   r.number("max_cpm"),
	}
	return t, r.err
}

// reader keeps the first mistake in a row.
type reader struct {
	Row
	err error
}

func (r *reader) fail(column, format string, args ...any) {
	r.err = cmp.Or(r.err, errors.New(column+": "+fmt.Sprintf(format, args...)))
}

func (r *reader) need(column string) string {
	value := r.Get(column)
	if value == "" {
		r.fail(column, "empty")
	}
	return value
}

func (r *reader) number(column string) int {
	number, err := strconv.ParseUint(cmp.Or(r.Get(column), "0"), 10, 31)
	if err != nil {
		r.fail(column, "%q is not a whole number of 0 or more", r.Get(column))
	}
	return int(number)
}

func (r *reader) seconds(column string) conf.Duration {
	return conf.Duration(time.Duration(r.number(column)) * time.Second)
}

func (r *reader) boolean(column string, unset bool) bool {
	truth, err := strconv.ParseBool(cmp.Or(r.Get(column), strconv.FormatBool(unset)))
	if err != nil {
		r.fail(column, "%q is neither true nor false", r.Get(column))
	}
	return truth
}

// uri is zero for an empty value. The scheme may be left out.
func (r *reader) uri(column string) (uri sip.URI) {
	text := r.Get(column)
	if text == "" {
		return uri
	}
	if scheme, _, _ := strings.Cut(strings.ToLower(text), ":"); scheme != "sip" && scheme != "sips" {
		text = "sip:" + text
	}
	if err := uri.UnmarshalText([]byte(text)); err != nil {
		r.fail(column, "%v", err) // a URI may hold a password, so it is not quoted
	}
	return uri
}

// socket reads "udp:192.0.2.1:5060", in which only the address is needed.
func (r *reader) socket(column string) netip.AddrPort {
	text, port := r.Get(column), sip.UDP.DefaultPort()
	if text == "" {
		return netip.AddrPort{}
	}
	if name, rest, found := strings.Cut(text, ":"); found {
		if transport, known := sip.ParseTransport(name); known {
			text, port = rest, transport.DefaultPort()
		}
	}

	host, given, _ := sip.ParseHostPort(text)
	addr, err := netip.ParseAddr(host)
	if err != nil {
		r.fail(column, `%q is not a socket; write it like "udp:192.0.2.10:5060"`, r.Get(column))
	}
	return netip.AddrPortFrom(addr, cmp.Or(given, port))
}
