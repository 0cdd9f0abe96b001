// Package tenant names the customers that share a phone system. A tenant is a SIP domain.
package tenant

import (
	"regexp"
	"slices"
	"strings"

	"pbxmate/internal/conf"
)

// Domains are the tenants that a feature or an API client is limited to. None means all.
type Domains []string

var domainPattern = regexp.MustCompile(`^[\w.-]+$`)

// IsDomain reports whether text could name a tenant.
func IsDomain(text string) bool { return domainPattern.MatchString(text) }

// Validate reports what is no domain name.
func (d Domains) Validate(c conf.Checker) {
	for i, domain := range d {
		if !IsDomain(domain) {
			c.Index(i).Errorf(`%q is not a domain; write it like "acme.example.com"`, domain)
		}
	}
}

// Limited reports whether any tenant is left out.
func (d Domains) Limited() bool { return len(d) > 0 }

// Cover reports whether a domain is included. What belongs to no tenant has the empty domain, which no list includes.
func (d Domains) Cover(domain string) bool {
	return !d.Limited() || slices.ContainsFunc(d, func(listed string) bool { return strings.EqualFold(listed, domain) })
}
