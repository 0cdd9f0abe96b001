package recording

import (
	"slices"
	"strings"

	"pbxmate/esl"
)

// A forwarding or a transfer can join users of two tenants, each in their own domain. A mask then
// covers the files of both, but only the tenant that asked for it can lift it.

var errOtherTenant = esl.Conflict.Errorf("another tenant has masked the call")

// requester is who asks for a mask or an unmask.
type requester struct {
	name   string // for the log
	domain string // empty for a client of the API that names the call, which acts for every tenant on it
}

// users are the legs that should hear of a refusal.
func (by requester) users(call []*esl.Leg) []*esl.Leg {
	others := func(leg *esl.Leg) bool {
		return leg != call[0] && by.domain != "" && !strings.EqualFold(leg.Domain, by.domain)
	}
	return slices.DeleteFunc(slices.Clone(call), others)
}

// tenants are those that a new mask belongs to. The first leg of the call is the one that was named.
func (by requester) tenants(call []*esl.Leg) []string {
	switch {
	case by.domain != "":
		return union([]string{by.domain})
	case hasUserOf(call, call[0].Domain):
		return union([]string{call[0].Domain})
	}
	return nil
}

func hasUserOf(call []*esl.Leg, domain string) bool {
	return slices.ContainsFunc(call, func(leg *esl.Leg) bool {
		return !leg.User.IsZero() && strings.EqualFold(leg.User.Domain, domain)
	})
}

// union is the domains of some lists, once each and in lower case.
func union(lists ...[]string) []string {
	domains := slices.Concat(lists...)
	for i := range domains {
		domains[i] = strings.ToLower(domains[i])
	}

	slices.Sort(domains)
	return slices.Compact(domains)
}

// onlyOthersRecord reports whether every recording of a call is of another tenant with a user on it.
func (f *Feature) onlyOthersRecord(call []*esl.Leg, by requester) bool {
	if by.domain == "" {
		return false
	}
	return !slices.ContainsFunc(call, func(leg *esl.Leg) bool {
		recorded := len(f.state(leg).files) > 0 || len(f.conferenceOf(leg).recordings) > 0
		return recorded && (strings.EqualFold(leg.Domain, by.domain) || !hasUserOf(call, leg.Domain))
	})
}

// withdraw fails while another tenant on the call wants its mask, and then only takes the requester's tenant off that.
func (f *Feature) withdraw(leg *esl.Leg, by requester) error {
	call := f.audience(leg)
	if by.domain == "" || !f.maskedForOthers(call, by.domain) {
		return nil
	}

	for _, each := range call {
		m := f.state(each).mask
		if m != nil && slices.Contains(m.Tenants, strings.ToLower(by.domain)) {
			m.Tenants = slices.DeleteFunc(slices.Clone(m.Tenants), func(domain string) bool { return strings.EqualFold(domain, by.domain) })
			f.storeMask(each, m)
		}
	}
	return f.reportFailure(by.users(call), "unmask", by.name, errOtherTenant)
}

// maskedForOthers leaves out a tenant that has handed the call on, or else nobody could lift its mask.
func (f *Feature) maskedForOthers(call []*esl.Leg, own string) bool {
	var tenants []string
	for _, leg := range call {
		if m := f.state(leg).mask; m != nil {
			tenants = union(tenants, m.Tenants)
		}
	}

	return slices.ContainsFunc(call, func(leg *esl.Leg) bool {
		return !strings.EqualFold(leg.Domain, own) && slices.Contains(tenants, strings.ToLower(leg.Domain))
	})
}
