package schema

import (
	"cmp"
	"strings"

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
		}, limitColumns...),
	},
	NameColumn: "gateway",
	fill:       fillFromGateway,
}

// fillFromGateway reads a row of FusionPBX's v_gateways.
// Empty columns mean what they mean to FreeSWITCH, which also answers any realm.
func fillFromGateway(r *reader, t *trunk.Trunk) {
	proxy := r.gatewayURI("proxy")
	if proxy.Host == "" {
		proxy = r.gatewayURI("realm")
	}
	if proxy.Host == "" {
		r.need("proxy")
	}
	t.Domain, t.FromDomain = proxy.HostPort(), r.Get("from_domain")
	t.Addresses = []sip.URI{cmp.Or(r.gatewayURI("outbound_proxy"), proxy)}

	user := r.Get("username")
	t.Username, t.Password = cmp.Or(r.Get("auth_username"), user), conf.Secret(r.Raw("password"))
	t.RegisterUser = user
	distinctTo := r.boolean("distinct_to", false)
	if !distinctTo {
		t.RegisterUser, t.RegisterDomain = cmp.Or(r.Get("from_user"), user), t.FromDomain
	}
	callerInFrom := r.boolean("caller_id_in_from", false)
	if !callerInFrom {
		t.FromUser = cmp.Or(r.Get("from_user"), user)
	}

	t.Register = r.boolean("register", true)
	if t.Register {
		t.RegisterProxy = cmp.Or(r.gatewayURI("register_proxy"), proxy)
	}
	t.Expires, t.RegisterRetry = cmp.Or(r.number("expire_seconds"), 3600), r.seconds("retry_seconds")

	switch extension := r.Get("extension"); extension {
	case "":
	case "auto_to_user":
		t.NumberFrom = trunk.FromTo
	default:
		t.ContactUser, t.NumberFrom = extension, trunk.FromRequestURI
	}

	t.ProbeInterval = r.seconds("ping")
	t.MaxCalls = r.number("channels")
	t.Disabled = !r.boolean("enabled", false)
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
