package sip

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// URI is a sip: or sips: URI. For any other scheme, such as tel:, all before the parameters is in User.
type URI struct {
	Scheme  string // in lower case
	User    string // as written, with its escapes
	Host    string // IPv6 without brackets
	Port    uint16 // 0 when absent
	Params  Params
	Headers string // with the leading "?"
}

// IsSIP reports whether the scheme is sip or sips.
func (u URI) IsSIP() bool { return u.Scheme == "sip" || u.Scheme == "sips" }

// ParseURI reads a URI.
func ParseURI(text string) (u URI, _ error) {
	scheme, rest, ok := strings.Cut(text, ":")
	if !ok || !IsToken(scheme) || rest == "" {
		return URI{}, errors.New("the URI has no scheme")
	}
	for i := range len(rest) {
		if c := rest[i]; c <= ' ' || c == 0x7f || c == '<' || c == '>' || c == '"' {
			return URI{}, fmt.Errorf("the URI holds %q", c)
		}
	}

	u.Scheme = strings.ToLower(scheme)
	if !u.IsSIP() {
		u.User, u.Params = CutParams(rest)
		return u, nil
	}

	if user, host, ok := strings.Cut(rest, "@"); ok {
		u.User, rest = user, host
	}
	if i := strings.IndexByte(rest, '?'); i >= 0 {
		rest, u.Headers = rest[:i], rest[i:]
	}
	rest, u.Params = CutParams(rest)

	u.Host, u.Port, ok = ParseHostPort(rest)
	if !ok {
		return URI{}, errors.New("the URI has a bad host or port")
	}
	return u, nil
}

// ParseHostPort reads host, host:port, [v6] or [v6]:port.
func ParseHostPort(text string) (host string, port uint16, ok bool) {
	host = text
	if i := strings.LastIndexByte(text, ':'); i > strings.LastIndexByte(text, ']') {
		host = trimRight(text[:i])
		parsed, err := strconv.ParseUint(trimLeft(text[i+1:]), 10, 16)
		if err != nil {
			return "", 0, false
		}
		port = uint16(parsed)
	}

	if len(host) > 2 && host[0] == '[' && host[len(host)-1] == ']' {
		host = host[1 : len(host)-1]
		addr, err := netip.ParseAddr(host)
		return host, port, err == nil && addr.Is6() && addr.Zone() == ""
	}
	return host, port, hostChars.holds(host)
}

// HostPort writes the host, with the port if there is one.
func (u URI) HostPort() string {
	host := u.Host
	if strings.IndexByte(host, ':') >= 0 {
		host = "[" + host + "]"
	}
	if u.Port != 0 {
		host += ":" + strconv.Itoa(int(u.Port))
	}
	return host
}

func (u URI) String() string {
	switch {
	case !u.IsSIP():
		return u.Scheme + ":" + u.User + string(u.Params)
	case u.User == "":
		return u.Scheme + ":" + u.HostPort() + string(u.Params) + u.Headers
	default:
		return u.Scheme + ":" + u.User + "@" + u.HostPort() + string(u.Params) + u.Headers
	}
}

// MarshalText writes the URI.
func (u URI) MarshalText() ([]byte, error) { return []byte(u.String()), nil }

// UnmarshalText reads a SIP URI from the configuration.
func (u *URI) UnmarshalText(text []byte) error {
	parsed, err := ParseURI(string(text))
	if _, known := parsed.Transport(); err != nil || !parsed.IsSIP() || !known {
		return errors.New(`not a SIP address; ` +
			`write it like "sip:192.0.2.1:5060" or "sip:host.example;transport=tls", with udp, tcp or tls`)
	}
	*u = parsed
	return nil
}

// EscapeUser makes a user part of any text.
func EscapeUser(text string) string {
	if userChars.holds(text) {
		return text
	}

	var out []byte
	for _, c := range []byte(text) {
		if userChars[c] {
			out = append(out, c)
		} else {
			out = fmt.Appendf(out, "%%%02X", c)
		}
	}
	return string(out)
}

// Transport is what the URI asks for, or 0 when it does not say. It is not known when the edge lacks it.
func (u URI) Transport() (_ Transport, known bool) {
	if u.Scheme == "sips" {
		return TLS, true
	}
	name, ok := u.Params.Get("transport")
	if !ok {
		return 0, true
	}
	return ParseTransport(name)
}

// Endpoint is where a URI with a numeric host leads. A name needs DNS instead.
func (u URI) Endpoint() (_ Endpoint, numeric bool) {
	addr, err := netip.ParseAddr(u.Host)
	if err != nil {
		return Endpoint{}, false
	}

	transport, _ := u.Transport()
	transport = max(transport, UDP)
	port := u.Port
	if port == 0 {
		port = transport.DefaultPort()
	}
	return Endpoint{Transport: transport, Addr: netip.AddrPortFrom(addr.Unmap(), port)}, true
}
