package routing

import (
	"cmp"
	"strings"

	"pbxmate/sipedge/trunk"
)

// outboundTenant is the domain of the authenticated user or in From, or without one the tenant of the chosen trunks.
// A call that could leave through another tenant's trunk belongs to none.
func (s *snapshot) outboundTenant(q Query, chosen choice) string {
	var trunks []*trunk.Trunk
	for _, name := range chosen.names {
		if t := s.table.byName[name]; t != nil {
			trunks = append(trunks, t)
		}
	}

	named := cmp.Or(q.Domain, callerDomain(q, trunks))
	tenant := named
	if named == "" && len(trunks) > 0 {
		tenant = trunks[0].Tenant()
	}

	for _, t := range trunks {
		if cmp.Or(t.Tenant(), named) != tenant {
			return ""
		}
	}
	return tenant
}

// callerDomain is the host in From, unless that only names the PBX or a carrier, or hides the caller (RFC 3323).
func callerDomain(q Query, trunks []*trunk.Trunk) string {
	host := q.Caller.Host
	_, numeric := q.Caller.Endpoint()
	if numeric || host == "anonymous.invalid" || len(host) > maxDomainBytes {
		return ""
	}

	for _, t := range trunks {
		if strings.EqualFold(host, t.Tenant()) {
			return t.Tenant()
		}
		if isHostOf(host, t.Domain) || isHostOf(host, t.FromDomain) {
			return ""
		}
	}
	if q.PBX != nil && strings.EqualFold(host, q.PBX.Address.Host) {
		return ""
	}
	return strings.Clone(strings.ToLower(host)) // the call outlives its INVITE
}

// maxDomainBytes is RFC 1035's (section 2.3.4).
const maxDomainBytes = 255
