package variable

import (
	"cmp"
	"strconv"
	"strings"

	"pbxmate/sipedge/sip"
)

func from(s *Scope) sip.URI { return s.Request.Address(sip.From).URI }

func to(s *Scope) sip.URI { return s.Request.Address(sip.To).URI }

func request(s *Scope) sip.URI { return s.URI }

func nextHop(s *Scope) sip.URI { return s.NextHop }

func original(s *Scope) sip.URI { uri, _ := sip.ParseURI(s.Request.URI); return uri }

func preferred(s *Scope) sip.URI { return address(s, "P-Preferred-Identity").URI }

func uriIn(header string) func(*Scope) sip.URI {
	return func(s *Scope) sip.URI { return address(s, header).URI }
}

func uriPart(find func(*Scope) sip.URI, part func(sip.URI) string) Reader {
	return func(s *Scope) string {
		if uri := find(s); uri.Scheme != "" {
			return part(uri)
		}
		return ""
	}
}

func whole(u sip.URI) string { return u.String() }

// user undoes needless escapes, or dialling %39%30%30 would slip past a rule about 900.
func user(u sip.URI) string {
	if !strings.ContainsAny(u.User, "%:;") {
		return u.User
	}
	return sip.EscapeUser(u.Number())
}

func host(u sip.URI) string { return sip.URI{Host: u.Host}.HostPort() }

func port(u sip.URI) string {
	kind, _ := sip.ParseTransport(transport(u))
	return strconv.Itoa(int(cmp.Or(u.Port, kind.DefaultPort())))
}

func transport(u sip.URI) string { return cmp.Or(u.Params.Value("transport"), "UDP") }
