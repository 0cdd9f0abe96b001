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
		Order:    "id",
		Required: []string{"l_uuid", "l_username", "l_domain", "r_username", "r_domain", "realm", "auth_username", "auth_password", "auth_proxy", "expires"},
		Optional: append([]string{"auth_ha1", "flags", "reg_delay", "contact_addr", "contact_user", "socket"}, limitColumns...),
	},
	NameColumn: "l_uuid",
	// What Kamailio requires is required, so that a row that it ignored does not come to life.
	fill: func(r *reader, t *trunk.Trunk) {
		t.ContactUser = cmp.Or(r.Get("contact_user"), r.need("l_uuid"))
		t.LocalUser, t.LocalDomain = r.need("l_username"), r.need("l_domain")
		t.RegisterUser, t.Domain = r.need("r_username"), r.need("r_domain")
		t.FromUser = t.RegisterUser
		t.Username, t.Realm = r.need("auth_username"), r.Get("realm")
		if t.HA1 = conf.Secret(r.Get("auth_ha1")); t.HA1 == "" {
			if t.Password = conf.Secret(r.Raw("auth_password")); t.Password == "" {
				r.fail("auth_password", "empty, and so is auth_ha1")
			}
		}
		r.need("auth_proxy")
		t.Addresses = []sip.URI{r.uri("auth_proxy")}
		t.Expires = r.number("expires")
		t.Register, t.Disabled = t.Expires > 0, r.number("flags")&UACDisabled != 0
		t.RegisterDelay, t.ContactAddress, t.Socket = r.seconds("reg_delay"), r.Get("contact_addr"), r.socket("socket")
	},
}
