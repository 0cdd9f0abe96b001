package schema

import (
	"cmp"
	"strings"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

var registrant = Schema{
	Layout: Layout{
		Order:    "id",
		Required: []string{"registrar", "proxy", "aor", "username", "password", "binding_uri", "expiry"},
		Optional: append([]string{"third_party_registrant", "forced_socket", "state"}, limitColumns...),
	},
	NameColumn: "aor", fill: fillFromRegistrant,
}

// fillFromRegistrant reads a row of OpenSIPS's registrant.
func fillFromRegistrant(r *reader, t *trunk.Trunk) {
	for _, column := range []string{"registrar", "aor", "binding_uri"} {
		r.need(column)
	}

	record, binding := r.uri("aor"), r.uri("binding_uri")
	from := r.uri("third_party_registrant")
	if from != (sip.URI{}) && from != record {
		r.fail("third_party_registrant", "registering for a third party is not supported")
	}

	t.RegisterUser = record.UserText()
	t.FromUser = record.UserText()
	t.Domain = record.HostPort()
	t.Addresses = []sip.URI{cmp.Or(r.uri("proxy"), r.uri("registrar"))}
	t.ContactUser, t.ContactAddress = binding.UserText(), binding.HostPort()+string(binding.Params)

	t.Username = r.Get("username")
	password := r.Raw("password")
	hash, marked := strings.CutPrefix(password, "0x")
	if marked && len(hash) == 32 && strings.Trim(hash, "0123456789abcdefABCDEF") == "" {
		t.HA1 = conf.Secret(hash)
	} else {
		t.Password = conf.Secret(password)
	}

	t.Register = true
	t.Expires = cmp.Or(r.number("expiry"), 3600)
	t.Socket = r.socket("forced_socket")
	t.Disabled = r.number("state") != 0
}
