package sipedge

import (
	"cmp"
	"time"

	"pbxmate/sipedge/proxy"
	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/trunk"
	"pbxmate/sipedge/trunk/register"
)

// ObserveProgress has each call passed to heard as it rings, is answered and ends.
// heard must neither wait nor keep the record. Call it before Open.
func (e *Edge) ObserveProgress(heard func(proxy.Progress)) { e.proxy.OnProgress = heard }

// TenantOf is the tenant of a trunk. It is empty for one that has none, or that is gone.
func (e *Edge) TenantOf(trunkName string) string {
	if t := e.router.Trunk(trunkName); t != nil {
		return t.Tenant()
	}
	return ""
}

// TrunkHealth is whether a trunk can carry calls.
type TrunkHealth struct {
	Name, Tenant string
	Known        bool   // false while it is disabled, or has not finished registering here
	Problem      string // empty while it is up
}

// TrunkHealth judges every trunk. One is down without its registration, or when all its gateways are.
func (e *Edge) TrunkHealth() []TrunkHealth {
	trunks := e.router.Trunks()
	all := make([]TrunkHealth, len(trunks))
	for i, t := range trunks {
		all[i] = TrunkHealth{Name: t.Name, Tenant: t.Tenant()}
		if !t.Disabled {
			all[i].Problem, all[i].Known = e.problemOf(t)
		}
	}
	return all
}

func (e *Edge) problemOf(t *trunk.Trunk) (problem string, known bool) {
	registration, registers := e.registrations.Status(t.Name)
	if registers && !registration.Expires.After(time.Now()) {
		return "it is not registered: " + registration.Reason, registration.State == register.Failed
	}

	for _, gateway := range e.router.Gateways(t) {
		switch gateway.State {
		case routing.Down:
			problem = cmp.Or(problem, "its gateways are down: "+gateway.Reason)
		case routing.Up, routing.BackingOff:
			return "", true
		}
	}
	return problem, true
}
