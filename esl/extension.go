package esl

import (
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
	*e = parseExtension(string(text))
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

// parseExtension is nobody unless the text is USER@DOMAIN.
func parseExtension(text string) Extension {
	user, domain, _ := strings.Cut(text, "@")
	return NewExtension(user, domain)
}
