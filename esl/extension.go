package esl

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"pbxmate/internal/tenant"
)

// Extension is one of the PBX's own users. The zero value is nobody.
type Extension struct{ User, Domain string }

// IsZero reports whether this is nobody.
func (e Extension) IsZero() bool { return e == Extension{} }

func (e Extension) String() string {
	if e.IsZero() {
		return ""
	}
	return e.User + "@" + e.Domain
}

// MarshalText writes USER@DOMAIN.
func (e Extension) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText reads USER@DOMAIN.
func (e *Extension) UnmarshalText(text []byte) error {
	user, domain, _ := strings.Cut(string(text), "@")
	*e = NewExtension(user, domain)
	if e.IsZero() && len(text) > 0 {
		return fmt.Errorf("%q is not USER@DOMAIN", text)
	}
	return nil
}

var userPattern = regexp.MustCompile(`^[\w.+*-]+$`)

// NewExtension is nobody unless both parts are safe in a dial string.
func NewExtension(user, domain string) Extension {
	if !userPattern.MatchString(user) || !tenant.IsDomain(domain) {
		return Extension{}
	}
	return Extension{user, domain}
}

// userOf trusts only what FreeSWITCH itself established, never a header that a
// caller wrote. dialplan.CallingUser and dialplan.CalledUser apply the same rules.
func userOf(e Event) Extension {
	switch {
	case !strings.HasPrefix(e["Channel-Name"], "sofia/"):
		return Extension{}
	case e["Call-Direction"] == "inbound":
		if e.Var("sip_auth_username") == "" && e.Var("sip_acl_token") == "" {
			return Extension{}
		}
		return NewExtension(e.Var("user_name"), e.Var("domain_name"))
	case e.Var("sip_gateway_name") != "":
		return Extension{}
	}
	user, domain, _ := strings.Cut(e.Var("presence_id"), "@")
	return cmp.Or(NewExtension(e.Var("dialed_user"), e.Var("dialed_domain")), NewExtension(user, domain))
}
