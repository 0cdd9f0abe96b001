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
	NameColumn: "aor",
	fill: func(r *reader, t *trunk.Trunk) {
		for _, column := range []string{"registrar", "aor", "binding_uri"} {
			r.need(column)
		}
		record, binding := r.uri("aor"), r.uri("binding_uri")
		if from := r.uri("third_party_registrant"); from != (sip.URI{}) && from != record {
			r.fail("third_party_registrant", "registering for a third party is not supported")
		}
		t.RegisterUser, t.FromUser, t.Domain = record.Number(), record.Number(), record.HostPort()
		t.Addresses = []sip.URI{cmp.Or(r.uri("proxy"), r.uri("registrar"))}
		t.ContactUser, t.ContactAddress = binding.Number(), binding.HostPort()+string(binding.Params)
		t.Username = r.Get("username")
		password := r.Raw("password")
		if hash, marked := strings.CutPrefix(password, "0x"); marked && len(hash) == 32 && strings.Trim(hash, "0123456789abcdefABCDEF") == "" {
			t.HA1 = conf.Secret(hash)
		} else {
			t.Password = conf.Secret(password)
		}
		t.Register, t.Expires = true, cmp.Or(r.number("expiry"), 3600)
		t.Socket, t.Disabled = r.socket("forced_socket"), r.number("state") != 0
	},
}
