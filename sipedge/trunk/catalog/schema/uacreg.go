package schema

import (
	"cmp"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// UACDisabled is the bit of uacreg's flags that switches a row off.
const UACDisabled = 1

var uacreg = Schema{
	Layout: Layout{
		Order: "id",
		Required: []string{
			"l_uuid", "l_username", "l_domain", "r_username", "r_domain",
			"realm", "auth_username", "auth_password", "auth_proxy", "expires",
		},
		Optional: append([]string{
			"auth_ha1", "flags", "reg_delay", "contact_addr", "contact_user", "socket",
		}, limitColumns...),
	},
	NameColumn: "l_uuid",
	fill:       fillFromUACReg,
}

// fillFromUACReg reads a row of Kamailio's uacreg.
// What Kamailio requires is required, so that a row that it ignored does not come to life.
func fillFromUACReg(r *reader, t *trunk.Trunk) {
	t.ContactUser = cmp.Or(r.Get("contact_user"), r.need("l_uuid"))
	t.LocalUser, t.LocalDomain = r.need("l_username"), r.need("l_domain")
	t.RegisterUser, t.Domain = r.need("r_username"), r.need("r_domain")
	t.FromUser = t.RegisterUser

	t.Username, t.Realm = r.need("auth_username"), r.Get("realm")
	t.HA1 = conf.Secret(r.Get("auth_ha1"))
	if t.HA1 == "" {
		t.Password = conf.Secret(r.Raw("auth_password"))
		if t.Password == "" {
			r.fail("auth_password", "empty, and so is auth_ha1")
		}
	}

	r.need("auth_proxy")
	t.Addresses = []sip.URI{r.uri("auth_proxy")}
	t.Expires = r.number("expires")
	t.Register = t.Expires > 0
	t.Disabled = r.number("flags")&UACDisabled != 0
	t.RegisterDelay = r.seconds("reg_delay")
	t.ContactAddress = r.Get("contact_addr")
	t.Socket = r.socket("socket")
}
