package trunk

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/number"
	"pbxmate/sipedge/sip"
)

// Headers are header values by name.
type Headers map[string]string

// Signalling is how the edge speaks to a trunk's servers.
type Signalling struct {
	UserAgent       string  `toml:"user_agent"`
	RegisterHeaders Headers `toml:"register_headers"`
	TCPAbove        int     `toml:"tcp_above"`       // the size of the largest request for UDP; zero is any
	TLSName         string  `toml:"tls_name"`        // what a server's certificate must show
	TLSClientName   string  `toml:"tls_client_name"` // if set, the carrier must dial in with a certificate for it
	TLSOldCiphers   *bool   `toml:"tls_old_ciphers"`

	MaxDuration conf.Duration `toml:"max_duration"` // after which the edge ends an answered call; zero is never

	CalledFormat  number.Format `toml:"called_format"`
	CallingFormat number.Format `toml:"calling_format"`
}

// Or takes each key that is not set from defaults.
func (s Signalling) Or(defaults Signalling) Signalling {
	s.UserAgent = cmp.Or(s.UserAgent, defaults.UserAgent)
	s.TCPAbove = cmp.Or(s.TCPAbove, defaults.TCPAbove)
	s.TLSName = cmp.Or(s.TLSName, defaults.TLSName)
	s.TLSClientName = cmp.Or(s.TLSClientName, defaults.TLSClientName)
	s.TLSOldCiphers = cmp.Or(s.TLSOldCiphers, defaults.TLSOldCiphers)
	s.MaxDuration = cmp.Or(s.MaxDuration, defaults.MaxDuration)
	s.CalledFormat = cmp.Or(s.CalledFormat, defaults.CalledFormat)
	s.CallingFormat = cmp.Or(s.CallingFormat, defaults.CallingFormat)
	if s.RegisterHeaders == nil {
		s.RegisterHeaders = defaults.RegisterHeaders
	}
	return s
}

// AllowsOldCiphers is false unless the trunk opted in.
func (s *Signalling) AllowsOldCiphers() bool { return s.TLSOldCiphers != nil && *s.TLSOldCiphers }

// SetUserAgent puts the trunk's User-Agent, if it has one, in place of a request's.
func (s *Signalling) SetUserAgent(request *sip.Message) {
	if s.UserAgent != "" {
		request.Remove("User-Agent")
		request.Add("User-Agent", s.UserAgent)
	}
}

func (s *Signalling) addRegisterHeaders(request *sip.Message) {
	request.Add("User-Agent", cmp.Or(s.UserAgent, "pbxmate"))
	for _, name := range slices.Sorted(maps.Keys(s.RegisterHeaders)) {
		request.Add(name, s.RegisterHeaders[name])
	}
}

// Server is one of the trunk's servers with the trunk's options. It may be given its own result again.
func (t *Trunk) Server(server sip.Endpoint) sip.Endpoint {
	switch server.Transport {
	case sip.UDP:
		server.Options = sip.Options{TCPAbove: uint16(t.TCPAbove)}
	case sip.TLS:
		server.Name, server.Options.AddressSuffices = t.certificateName(server)
		server.Options.OldCiphers = t.AllowsOldCiphers()
	}
	return server
}

// certificateName lets a server that was given by its address show the trunk's domain instead (RFC 5922 section 7.3).
// A server that was given by name may not show an address, since DNS chose that.
func (t *Trunk) certificateName(server sip.Endpoint) (name string, addressSuffices bool) {
	domain := strings.TrimSuffix(URI("", t.Domain).Host, ".")
	switch {
	case t.TLSName != "":
		return t.TLSName, false
	case server.Name == "", server.Options.AddressSuffices, server.Name == domain && t.givesAddress(server.Addr.Addr()):
		return domain, true
	default:
		return server.Name, false
	}
}

func (t *Trunk) givesAddress(addr netip.Addr) bool {
	return slices.ContainsFunc(t.Gateways, func(gateway Gateway) bool {
		server, numeric := gateway.Address.Endpoint()
		return numeric && server.Addr.Addr() == addr
	})
}

func (s *Signalling) validate(c conf.Checker) {
	checkHeaderValue(c.Key("user_agent"), s.UserAgent)
	for _, name := range slices.Sorted(maps.Keys(s.RegisterHeaders)) {
		at := c.Key("register_headers").Key(name)
		checkRegisterHeader(at, name)
		checkHeaderValue(at, s.RegisterHeaders[name])
	}

	conf.Range(c.Key("tcp_above"), &s.TCPAbove, 0, 0, math.MaxUint16)
	CheckMaxDuration(c, &s.MaxDuration)
	s.CalledFormat.Validate(c.Key("called_format"))
	s.CallingFormat.Validate(c.Key("calling_format"))
	checkCertificateName(c.Key("tls_name"), &s.TLSName)
	checkCertificateName(c.Key("tls_client_name"), &s.TLSClientName)
}

// CheckFormats reports the number formats that have no country to work from.
func (s *Signalling) CheckFormats(c conf.Checker, home number.Home) {
	for key, format := range map[string]number.Format{"called_format": s.CalledFormat, "calling_format": s.CallingFormat} {
		if format != "" && !home.IsSet() {
			c.Key(key).Errorf(`no number can be understood yet; add a country to [edge], such as country = "US"`)
		}
	}
}

// CheckMaxDuration checks the key of that name in a table.
func CheckMaxDuration(table conf.Checker, most *conf.Duration) {
	conf.Range(table.Key("max_duration"), most, 0, conf.Duration(time.Second), conf.Duration(30*24*time.Hour))
}

func checkRegisterHeader(c conf.Checker, name string) {
	switch {
	case !sip.IsToken(name):
		c.Errorf(`%q is not a header's name; write it like "X-Account", without the colon`, name)
	case strings.EqualFold(name, "User-Agent"):
		c.Errorf("set user_agent instead")
	case strings.EqualFold(name, "Expires"):
		c.Errorf("set expires instead")
	case sip.IsOwned(name) && sip.KindOf(name) != sip.Route:
		c.Errorf("the edge writes %s itself; remove it", sip.LongName(name))
	}
}

// checkHeaderValue does not repeat the value, which may be a carrier's key.
func checkHeaderValue(c conf.Checker, value string) {
	if strings.ContainsFunc(value, unicode.IsControl) {
		c.Errorf("it holds a line break or another control character; remove that")
	}
}

// checkCertificateName lets an unset value pass, and takes "sip:HOST" for HOST.
func checkCertificateName(c conf.Checker, name *string) {
	if *name == "" {
		return
	}
	if _, err := netip.ParseAddr(*name); err == nil {
		return
	}

	host, port, ok := sip.ParseHostPort(strings.TrimPrefix(*name, "sip:"))
	if !ok || port != 0 {
		c.Errorf(`%q is not a name that a certificate shows; write it like "sbc.acme.example", without a port`, *name)
		return
	}
	*name = host
}
