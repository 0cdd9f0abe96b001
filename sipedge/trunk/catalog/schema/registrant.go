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
		Optional: append([]string{
			"third_party_registrant", "forced_socket", "state", "binding_params", "cluster_shtag",
		}, limitColumns...),
	},
	NameColumn: "aor", fill: fillFromRegistrant,
}

// fillFromRegistrant reads a row of OpenSIPS's registrant.
func fillFromRegistrant(r *reader, t *trunk.Trunk) {
	for _, column := range []string{"registrar", "aor", "binding_uri"} {
		r.need(column)
	}

	record, binding := r.uri("aor"), r.uri("binding_uri")

	t.RegisterUser = record.UserText()
	t.FromUser = record.UserText()
	t.Domain = r.domain("aor", record)
	t.Addresses = []sip.URI{cmp.Or(r.uri("proxy"), r.uri("registrar"))}
	t.ContactUser, t.ContactAddress = binding.UserText(), binding.HostPort()+string(binding.Params)

	// The request URI, From and Contact are those of send_register in registrant.c.
	setRegistrar(t, r.uri("registrar"))
	if from := r.uri("third_party_registrant"); from != (sip.URI{}) && from != record {
		t.RegisterFrom = from.String()
	}
	t.BindingParams = r.params("binding_params", func(list sip.Params) trunk.Registration {
		return trunk.Registration{BindingParams: list}
	})
	if binding.User == "" {
		r.warn("binding_URI", "it has no user, so the Contact gets that of aor")
	}
	r.ignore("cluster_shtag", "with [ha] or [cluster], the nodes agree by themselves on which one registers")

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
	t.Socket = r.socket("forced_socket", r.Get("forced_socket"))
	t.Disabled = r.number("state") != 0
}
