package schema

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

var gateways = Schema{
	Layout: Layout{
		Order:    "insert_date",
		Required: []string{"gateway_uuid", "gateway", "username", "password", "proxy", "register", "enabled"},
		Optional: append([]string{
			"auth_username", "realm", "from_user", "from_domain", "distinct_to",
			"register_proxy", "outbound_proxy", "register_transport",
			"expire_seconds", "retry_seconds", "extension", "ping", "caller_id_in_from", "channels", "hostname",
			"contact_params", "extension_in_contact", "ping_min", "ping_max", "sip_cid_type",
			"contact_in_ping", "context", "codec_prefs", "supress_cng",
		}, limitColumns...),
	},
	NameColumn: "gateway",
	fill:       fillFromGateway,
}

// shortestInterval is the least number of seconds that FreeSWITCH takes for ping and retry-seconds.
const shortestInterval = 5

// fillFromGateway reads a row of FusionPBX's v_gateways, whose columns are the parameters of a FreeSWITCH gateway.
// It follows parse_gateways in mod_sofia's sofia.c. FreeSWITCH answers a challenge for any realm.
func fillFromGateway(r *reader, t *trunk.Trunk) {
	proxy := r.gatewayProxy()
	t.Domain = r.domain("proxy", proxy)
	t.Addresses = []sip.URI{cmp.Or(r.gatewayURI("outbound_proxy"), proxy)}

	t.Username = cmp.Or(r.Get("auth_username"), r.Get("username"))
	t.Password = conf.Secret(r.Raw("password"))
	if t.Username == "" && t.Password != "" {
		t.Username = "FreeSWITCH"
	}

	fromUser := plainUser(cmp.Or(r.Get("from_user"), r.Get("username")))
	t.FromDomain = r.gatewayFromDomain()
	if callerInFrom := r.truth("caller_id_in_from", false); !callerInFrom {
		t.FromUser = fromUser
	}

	r.gatewayRegistration(t, proxy, fromUser)
	r.gatewayExtension(t)
	r.gatewayPings(t)
	r.gatewayCallOptions(t)
	t.MaxCalls = max(0, r.atoi("channels"))
	t.Disabled = !r.truth("enabled", false)
}

func (r *reader) gatewayProxy() sip.URI {
	if transport := r.Get("register_transport"); transport != "" {
		if _, known := sip.ParseTransport(transport); !known {
			r.warn("register_transport", "%q is not supported, so UDP is used; use udp, tcp or tls", transport)
		}
	}

	if r.Get("proxy") == "" && r.Get("realm") != "" {
		return r.gatewayURI("realm")
	}
	r.need("proxy")
	return r.gatewayURI("proxy")
}

// gatewayURI adds the row's transport to an address that names none.
func (r *reader) gatewayURI(column string) sip.URI {
	uri, transport := r.uri(column), strings.ToLower(r.Get("register_transport"))
	_, named := uri.Params.Get("transport")
	if uri.Host != "" && !named && (transport == "tcp" || transport == "tls") {
		uri.Params = uri.Params.With("transport", transport)
	}
	return uri
}

func (r *reader) gatewayFromDomain() string {
	if strings.HasPrefix(strings.ToLower(r.Get("from_domain")), "auto-aleg-") {
		r.ignore("from_domain", "From has the proxy's domain, which a rule can change")
		return ""
	}
	return r.domain("from_domain", r.uri("from_domain"))
}

func (r *reader) gatewayRegistration(t *trunk.Trunk, proxy sip.URI, fromUser string) {
	t.RegisterUser, t.RegisterDomain = fromUser, t.FromDomain
	distinctTo := r.truth("distinct_to", false)
	if distinctTo {
		t.RegisterUser, t.RegisterDomain = plainUser(r.Get("username")), ""
	}

	t.Register = r.truth("register", true)
	if !t.Register {
		return
	}
	if t.Password == "" {
		r.warn("password", "empty, for which FreeSWITCH ignores the gateway; set it, or switch register off")
	}

	t.RegisterProxy = cmp.Or(r.gatewayURI("register_proxy"), proxy)
	setRegistrar(t, proxy)
	if distinctTo {
		t.RegisterFrom = trunk.URI(fromUser, cmp.Or(t.FromDomain, t.Domain)).String()
	}
	t.ContactParams = r.params("contact_params", func(list sip.Params) trunk.Registration {
		return trunk.Registration{ContactParams: list}
	})

	t.Expires = cmp.Or(max(0, r.atoi("expire_seconds")), 3600)
	retry := r.atoi("retry_seconds")
	if retry < shortestInterval && r.Get("retry_seconds") != "" {
		retry = 30
	}
	t.RegisterRetry = r.seconds("retry_seconds", retry, 24*time.Hour)
}

// gatewayExtension follows sofia_handle_sip_i_invite.
func (r *reader) gatewayExtension(t *trunk.Trunk) {
	inContact := r.truth("extension_in_contact", false)

	switch extension := r.Get("extension"); {
	case extension == "":
		if inContact {
			t.ContactUser = plainUser(r.Get("username"))
		}
	case strings.EqualFold(extension, "auto_to_user"):
		t.NumberFrom = trunk.FromTo
	case strings.EqualFold(extension, "auto"):
		// The default reads To when the call is to the contact.
	default:
		t.ContactUser, t.NumberFrom = plainUser(extension), trunk.FromRequestURI
	}
}

func (r *reader) gatewayPings(t *trunk.Trunk) {
	interval := r.atoi("ping")
	if interval == 0 {
		return
	}
	if interval < shortestInterval {
		r.ignore("ping", "as in FreeSWITCH, it must be 5 seconds or more")
		return
	}
	t.ProbeInterval = r.seconds("ping", interval, time.Hour)

	// FreeSWITCH counts answers up to ping_max and failures down, and the gateway is up from ping_min.
	if r.Get("ping_min")+r.Get("ping_max") != "" {
		const most = 100
		least := min(max(1, r.atoi("ping_min")), most)
		t.ProbeSuccesses = least
		t.ProbeFailures = min(max(least, r.atoi("ping_max")), most) - least + 1
	}

	if inPing := r.truth("contact_in_ping", false); inPing {
		r.ignore("contact_in_ping", "a probe has no Contact")
	}
}

// gatewayCallOptions are mostly for the PBX, which has the calls' media and dialplan.
func (r *reader) gatewayCallOptions(t *trunk.Trunk) {
	const onPBX = "set it on the PBX's gateway to the edge"

	switch strings.ToLower(r.Get("sip_cid_type")) {
	case "pid":
		t.AssertedIdentity = true
	case "none":
	default:
		r.ignore("sip_cid_type", onPBX)
	}

	if r.Get("context") != "public" {
		r.ignore("context", "choose the context of inbound calls on the PBX")
	}
	r.ignore("codec_prefs", onPBX+", or filter the codecs with a rule")
	if suppress := r.truth("supress_cng", false); suppress {
		r.ignore("supress_cng", onPBX)
	}
}

// truth is FreeSWITCH's switch_true, for which any word that it does not know is false.
func (r *reader) truth(column string, unset bool) bool {
	word := strings.ToLower(r.Get(column))
	number, err := strconv.Atoi(word)

	switch {
	case word == "":
		return unset
	case err == nil:
		return number != 0
	case slices.Contains([]string{"true", "t", "yes", "on", "enabled", "active", "allow"}, word):
		return true
	case !slices.Contains([]string{"false", "f", "no", "off", "disabled"}, word):
		r.warn(column, "%q counts as false; write true or false", r.Get(column))
	}
	return false
}

// atoi reads the digits that come first, as C does.
func (r *reader) atoi(column string) int {
	text := r.Get(column)
	rest := strings.TrimLeft(strings.TrimPrefix(text, "-"), "0123456789")
	number, _ := strconv.ParseInt(strings.TrimSuffix(text, rest), 10, 32)
	if strings.Trim(rest, ".0") != "" {
		r.warn(column, "%q counts as %d; write a whole number", text, number)
	}
	return int(number)
}
