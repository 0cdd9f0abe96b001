package trunk

import (
	"cmp"
	"crypto/md5"
	"encoding/hex"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
)

const (
	second  = conf.Duration(time.Second)
	hour    = conf.Duration(time.Hour)
	maxName = 128 // a name travels in every Record-Route
)

// MaxWeight keeps a sum of weights far from overflow.
const MaxWeight = 1_000_000

// EdgeRealm is the realm in which a PBX is challenged.
const EdgeRealm = "pbxmate"

var defaultFailoverCodes = []int{
	sip.StatusRequestTimeout,
	sip.StatusServerInternalError,
	sip.StatusBadGateway,
	sip.StatusServiceUnavailable,
	sip.StatusServerTimeout,
}

// callersAnswers, like any 6xx, are the callee's own answer, which another gateway would only repeat.
var callersAnswers = []int{sip.StatusSessionIntervalTooSmall, sip.StatusBusyHere, sip.StatusRequestTerminated}

// Validate reports bad values and fills in defaults.
func (t *Trunk) Validate(c conf.Checker) {
	checkName(c.Key("name"), t.Name)
	if t.Domain == "" {
		c.Key("domain").Errorf(`missing; set the carrier's SIP domain, such as "sip.acme.example"`)
	}
	checkHostPort(c.Key("domain"), t.Domain)
	checkHostPort(c.Key("from_domain"), t.FromDomain)
	checkHostPort(c.Key("local_domain"), t.LocalDomain)
	t.FromDomain = cmp.Or(t.FromDomain, t.Domain)

	t.warnOfUsers(c)
	t.Account.validate(c)
	t.Limits.validate(c)
	t.Probing.validate(c)
	t.Signalling.validate(c)
	t.Media.validate(c)
	t.validateRegistration(c)
	t.validateGateways(c)
	t.Strategy.Validate(c.Key("strategy"))
	conf.OneOf(c.Key("number_from"), &t.NumberFrom, FromEither, FromRequestURI, FromTo)
	validateFailover(c, &t.Timeout, &t.FailoverCodes)
}

// Validate reports bad values and fills in defaults.
func (p *PBX) Validate(c conf.Checker) {
	CheckAddress(c.Key("address"), p.Address)
	if p.Name == "" {
		p.Name = p.Address.HostPort()
	} else {
		checkName(c.Key("name"), p.Name)
	}

	p.Account.validate(c)
	p.Limits.validate(c)
	checkCertificateName(c.Key("tls_client_name"), &p.TLSClientName)
	p.Probing.validate(c)

	hasSecret := p.Password != "" || p.HA1 != "" || p.PasswordFile != "" || p.HA1File != ""
	if p.Username != "" && !hasSecret {
		c.Key("username").Errorf("there is no password to check; set password or ha1")
	}
	conf.OneOf(c.Key("realm"), &p.Realm, EdgeRealm)
	if len(p.HA1) > 2*md5.Size {
		c.Key("ha1").Errorf("a PBX is challenged with MD5; give the MD5 of username:%s:password", EdgeRealm)
	}

	for i, network := range p.Allow {
		if network.Bits() == 0 && p.Username == "" {
			c.Key("allow").Index(i).Errorf("%s lets anyone call on the trunks; "+
				"narrow it, or set username and password", network)
		}
	}
	validateFailover(c, &p.Timeout, &p.FailoverCodes)
}

// Validate makes InOrder the default.
func (s *Strategy) Validate(c conf.Checker) { conf.OneOf(c, s, InOrder, ByWeight, Parallel) }

func (t *Trunk) validateGateways(c conf.Checker) {
	if len(t.Addresses) > 0 && len(t.Gateways) > 0 {
		c.Key("gateways").Errorf("[[trunk.gateway]] is used too; keep one of the two")
	}
	for i := range t.Gateways {
		gateway, at := &t.Gateways[i], c.Key("gateway").Index(i)
		CheckAddress(at.Key("address"), gateway.Address)
		conf.Range(at.Key("weight"), &gateway.Weight, 1, 1, MaxWeight)
		gateway.validate(at)
	}

	for i, address := range t.Addresses {
		CheckAddress(c.Key("gateways").Index(i), address)
		t.Gateways = append(t.Gateways, Gateway{Address: address, Weight: 1})
	}
	t.Addresses = nil
	if len(t.Gateways) == 0 {
		t.Gateways = []Gateway{{Address: URI("", t.Domain), Weight: 1}}
	}
}

func (t *Trunk) validateRegistration(c conf.Checker) {
	t.RegisterUser = cmp.Or(t.RegisterUser, t.Username, t.FromUser)
	t.ContactUser = cmp.Or(t.ContactUser, t.RegisterUser)
	if t.Register && t.RegisterUser == "" {
		c.Key("register").Errorf("there is no user to register; set username or register_user")
	}

	checkHostPort(c.Key("register_domain"), t.RegisterDomain)
	t.RegisterDomain = cmp.Or(t.RegisterDomain, t.Domain)
	if t.RegisterProxy != (sip.URI{}) {
		CheckAddress(c.Key("register_proxy"), t.RegisterProxy)
	}
	if t.ContactAddress != "" {
		if uri, err := sip.ParseURI("sip:" + t.ContactAddress); err != nil || uri.User != "" {
			c.Key("contact_address").Errorf(`%q is not a host; write it like "203.0.113.7:5070"`, t.ContactAddress)
		} else {
			warnOfHost(c.Key("contact_address"), uri.Host)
		}
	}
	t.validateAddressing(c)

	conf.Range(c.Key("expires"), &t.Expires, 600, 1, 1<<31-1)
	conf.Range(c.Key("register_delay"), &t.RegisterDelay, 0, 0, 24*hour)
	conf.Range(c.Key("register_retry"), &t.RegisterRetry, 120*second, second, 24*hour)
	if t.Keepalive == nil {
		t.Keepalive = new(25 * second)
	}
	conf.Range(c.Key("keepalive"), t.Keepalive, 0, second/10, hour)
}

var (
	uriParams    = regexp.MustCompile(`^(;[\w.!~*'()%[\]/:&+$=-]+)*$`)
	headerParams = regexp.MustCompile(`^(;[\w.!~*'%+-]+(=([\w.!~*'%+[\]:-]+|"[ !#-[\]-~]*"))?)*$`)
)

// validateAddressing checks the text that goes into a REGISTER as it is (RFC 3261 section 25.1).
func (r *Registration) validateAddressing(c conf.Checker) {
	if uri, err := sip.ParseURI(r.RegisterURI); r.RegisterURI != "" && (err != nil || !uri.IsSIP() || uri.User != "") {
		c.Key("register_uri").Errorf(`not a registrar's URI; write it like "sip:registrar.acme.example", without a user`)
	}
	if uri, err := sip.ParseURI(r.RegisterFrom); r.RegisterFrom != "" && (err != nil || !uri.IsSIP()) {
		c.Key("register_from").Errorf(`not a SIP URI; write it like "sip:acct@sip.acme.example"`)
	}

	checkParams(c.Key("contact_params"), &r.ContactParams, uriParams)
	checkParams(c.Key("binding_params"), &r.BindingParams, headerParams)
}

// checkParams lets the first semicolon be left out.
func checkParams(c conf.Checker, params *sip.Params, form *regexp.Regexp) {
	if list := strings.Trim(string(*params), "; "); list != "" {
		*params = sip.Params(";" + list)
	} else {
		*params = ""
	}

	if *params != "" && !form.MatchString(string(*params)) {
		c.Errorf(`%q is not a list of parameters; write it like "name=value;other=value"`, *params)
	}
}

func (p *Probing) validate(c conf.Checker) {
	conf.Range(c.Key("probe_interval"), &p.ProbeInterval, 0, second/10, hour)
	conf.Range(c.Key("probe_failures"), &p.ProbeFailures, 3, 1, 100)
	conf.Range(c.Key("probe_successes"), &p.ProbeSuccesses, 2, 1, 100)
}

func (l *Limits) validate(c conf.Checker) {
	const most = 1_000_000_000
	conf.Range(c.Key("max_calls"), &l.MaxCalls, 0, 0, most)
	conf.Range(c.Key("max_cps"), &l.MaxCPS, 0, 0, most)
	conf.Range(c.Key("max_cpm"), &l.MaxCPM, 0, 0, most)
}

func (a *Account) validate(c conf.Checker) {
	c.Secret("password", &a.Password, a.PasswordFile)
	c.Secret("ha1", &a.HA1, a.HA1File)
	if a.Username == "" && (a.Password != "" || a.HA1 != "") {
		c.Key("username").Errorf("missing; set the user name that goes with the password")
	}
	if strings.ContainsFunc(a.Username, unicode.IsControl) {
		c.Key("username").Errorf("%q holds a control character; remove it", a.Username)
	}

	a.HA1 = conf.Secret(strings.ToLower(a.HA1.Reveal()))
	if sum, err := hex.DecodeString(a.HA1.Reveal()); err != nil || !slices.Contains([]int{0, 16, 32}, len(sum)) {
		c.Key("ha1").Errorf("not a hash; give the 32 or 64 hex digits of the hash of username:realm:password")
	}
}

func validateFailover(c conf.Checker, timeout *conf.Duration, codes *[]int) {
	conf.Range(c.Key("timeout"), timeout, 4*second, second/20, 32*second)
	if *codes == nil {
		*codes = defaultFailoverCodes
	}

	for i, code := range *codes {
		switch at := c.Key("failover_codes").Index(i); {
		case !sip.IsFailure(code) || sip.ClassOf(code) > sip.GlobalFailure:
			at.Errorf("%d is not a SIP failure; use codes from 300 to 599", code)
		case slices.Contains(callersAnswers, code) || sip.ClassOf(code) == sip.GlobalFailure:
			at.Errorf("%d is an answer for the caller, and never causes failover; remove it", code)
		}
	}
}

func checkName(c conf.Checker, name string) {
	switch {
	case name == "":
		c.Errorf(`missing; set a name, such as "acme"`)
	case len(name) > maxName:
		c.Errorf("too long; use at most %d bytes", maxName)
	case strings.ContainsFunc(name, unicode.IsControl) || name != strings.TrimSpace(name):
		c.Errorf("%q has a control character, or a space at one end; remove it", name)
	}
}

// checkHostPort lets an unset value pass.
func checkHostPort(c conf.Checker, text string) {
	host, _, ok := sip.ParseHostPort(text)
	warnOfHost(c, host)
	if text != "" && (!ok || strings.ContainsAny(text, " \t")) {
		c.Errorf(`%q is not a host; `+
			`write it like "sip.acme.example", "192.0.2.1:5060" or "[2001:db8::1]", without "sip:"`, text)
	}
}

// CheckAddress reports an address that is not one reachable SIP peer.
func CheckAddress(c conf.Checker, address sip.URI) {
	_, knownTransport := address.Transport()
	addr, err := netip.ParseAddr(address.Host)
	switch {
	case address.Host == "":
		c.Errorf(`missing; write it like "sip:192.0.2.1:5060"`)
	case !address.IsSIP() || !knownTransport:
		c.Errorf("%s is not supported; use a sip: address with udp, tcp or tls", address.HostPort())
	case err == nil && (addr.IsUnspecified() || addr.IsMulticast()):
		c.Errorf("%s is not one host; give the peer's own address", addr)
	default:
		warnOfAddress(c, address)
	}
}

// URI joins a user, as plain text, to a validated domain.
func URI(user, domain string) sip.URI {
	host, port, _ := sip.ParseHostPort(domain)
	return sip.URI{Scheme: "sip", User: sip.EscapeUser(user), Host: host, Port: port}
}

// CheckNoPBX refuses a PBX's own address as a gateway, since its calls would then be taken for a carrier's.
func CheckNoPBX(pbxs []*PBX, gateway sip.URI) error {
	theirs, _ := gateway.Endpoint()
	for _, pbx := range pbxs {
		if own, numeric := pbx.Address.Endpoint(); (numeric && own == theirs) || pbx.Address == gateway {
			return fmt.Errorf("%s is the address of the PBX %s", gateway.HostPort(), pbx.Name)
		}
	}
	return nil
}
