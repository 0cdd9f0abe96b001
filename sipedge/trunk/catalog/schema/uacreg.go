package schema

import (
	"cmp"
	"time"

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
	t.ContactUser = plainUser(cmp.Or(r.Get("contact_user"), r.need("l_uuid")))
	t.LocalUser, t.LocalDomain = plainUser(r.need("l_username")), r.localDomain()

	// Kamailio writes sip:r_domain and sip:r_username@r_domain (uac_reg_send in uac_reg.c).
	t.RegisterUser = plainUser(r.need("r_username"))
	t.FromUser = t.RegisterUser
	r.need("r_domain")
	registrar := r.uri("r_domain")
	t.Domain = r.domain("r_domain", registrar)
	setRegistrar(t, registrar)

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
	t.RegisterDelay = r.seconds("reg_delay", max(0, r.Int("reg_delay")), 24*time.Hour)
	t.ContactAddress = r.Get("contact_addr")
	t.Socket = r.socket("socket", r.Get("socket"))
}

// localDomain may be any text, since Kamailio registers without it.
func (r *reader) localDomain() string {
	uri, err := parseAddress(r.need("l_domain"))
	if err != nil {
		r.ignore("l_domain", "it is not a host, so calls go to the PBX's own domain")
	}
	return r.domain("l_domain", uri)
}
