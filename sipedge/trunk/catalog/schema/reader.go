package schema

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// Warning is a value that is set, and is not honoured as its own program would.
type Warning struct{ Column, Text string }

func (w Warning) String() string { return w.Column + ": " + w.Text }

// reader keeps the first mistake in a row, and every warning.
type reader struct {
	Row
	err      error
	warnings []Warning
}

func (r *reader) fail(column, format string, args ...any) {
	r.err = cmp.Or(r.err, errors.New(column+": "+fmt.Sprintf(format, args...)))
}

func (r *reader) warn(column, format string, args ...any) {
	r.warnings = append(r.warnings, Warning{column, fmt.Sprintf(format, args...)})
}

// ignore warns of a column that is set, and says what to do instead.
func (r *reader) ignore(column, instead string) {
	if r.Get(column) != "" {
		r.warn(column, "not used; %s", instead)
	}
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

// seconds shortens a time that is longer than the edge allows.
func (r *reader) seconds(column string, count int, longest time.Duration) conf.Duration {
	length := time.Duration(count) * time.Second
	if length > longest {
		r.warn(column, "%d seconds is too long; %s is used", count, longest)
	}
	return conf.Duration(min(length, longest))
}

// plainUser undoes the escapes of text that the table's program puts into a URI as it is.
func plainUser(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}

// uri is zero for an empty value.
func (r *reader) uri(column string) sip.URI {
	uri, err := parseAddress(r.Get(column))
	if err != nil {
		r.fail(column, "%v", err) // a URI may hold a password, so it is not quoted
	}
	return uri
}

// parseAddress lets the scheme be left out.
func parseAddress(text string) (uri sip.URI, _ error) {
	if text == "" {
		return uri, nil
	}
	if scheme, _, _ := strings.Cut(strings.ToLower(text), ":"); scheme != "sip" && scheme != "sips" {
		text = "sip:" + text
	}
	err := uri.UnmarshalText([]byte(text))
	return uri, err
}

// domain is the host and port of a URI that From, To or a call's request URI is made from. Those get no parameters.
func (r *reader) domain(column string, uri sip.URI) string {
	if rest := uri.Params.Without("transport").Without("lr"); rest != "" {
		r.warn(column, "%s is not sent in From, To or a call's request URI; add it with a rule", rest)
	}
	return uri.HostPort()
}

// params drops a list that a trunk would refuse, since the row can work without it.
func (r *reader) params(column string, in func(sip.Params) trunk.Registration) sip.Params {
	list := sip.Params(r.Get(column))
	if list == "" {
		return ""
	}

	sample := trunk.Trunk{Name: "sample", Domain: "sample.invalid", Registration: in(list)}
	if conf.Check(sample.Validate) != nil {
		r.warn(column, `not used, since it is not a list of parameters; write it like "name=value;other=value"`)
		return ""
	}
	return list
}

// socket reads "udp:192.0.2.1:5060", in which only the address is needed.
func (r *reader) socket(column, text string) netip.AddrPort {
	if text == "" {
		return netip.AddrPort{}
	}

	address, port := text, sip.UDP.DefaultPort()
	if name, rest, found := strings.Cut(text, ":"); found {
		if transport, known := sip.ParseTransport(name); known {
			address, port = rest, transport.DefaultPort()
		}
	}

	host, given, _ := sip.ParseHostPort(address)
	addr, err := netip.ParseAddr(host)
	if err != nil {
		r.warn(column, `%q is not used, so the edge picks a socket; write an address, like "udp:192.0.2.10:5060"`, text)
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(addr, cmp.Or(given, port))
}
