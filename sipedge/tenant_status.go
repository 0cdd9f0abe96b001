package sipedge

import (
	"slices"

	"pbxmate/internal/tenant"
	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/trunk"
)

// StatusOf is Status for some tenants. It names what they may see, so that a new field is withheld until it is added here.
func (e *Edge) StatusOf(domains tenant.Domains) *Status {
	if !domains.Limited() {
		return e.Status()
	}

	trunks := e.trunksOf(domains)
	calls, callCount := e.FindCalls(statusRows, func(call *proxy.CallRecord) bool { return domains.Cover(call.Tenant) })
	return &Status{
		Active:     e.active.Load(),
		Draining:   e.proxy.Draining(),
		TrunkCount: len(trunks),
		Trunks:     e.firstTrunks(trunks),
		CallCount:  callCount,
		Calls:      calls,
	}
}

func (e *Edge) trunksOf(domains tenant.Domains) []*trunk.Trunk {
	return slices.DeleteFunc(slices.Clone(e.router.Trunks()), func(t *trunk.Trunk) bool { return !domains.Cover(t.Tenant()) })
}

// Of keeps the trunks of some tenants, and leaves the listing itself as it is.
func (trunks Trunks) Of(domains tenant.Domains) Trunks {
	if !domains.Limited() {
		return trunks
	}
	return slices.DeleteFunc(slices.Clone(trunks), func(t TrunkStatus) bool { return !domains.Cover(t.Tenant) })
}

// HasTrunkOf reports whether one of these tenants has a trunk of this name.
func (e *Edge) HasTrunkOf(domains tenant.Domains, name string) bool {
	t := e.router.Trunk(name)
	return t != nil && domains.Cover(t.Tenant())
}

// IsRegistrationOf reports whether a trunk of these tenants registers with this Call-ID.
func (e *Edge) IsRegistrationOf(domains tenant.Domains, callID string) bool {
	return callID != "" && slices.ContainsFunc(e.router.Trunks(), func(t *trunk.Trunk) bool {
		return domains.Cover(t.Tenant()) && e.registrations.CallID(t.Name) == callID
	})
}

// CallsWithID lists the calls in progress that have a Call-ID.
func (e *Edge) CallsWithID(callID string) Calls { return e.proxy.CallsWithID(callID) }
