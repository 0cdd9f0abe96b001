package agent

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"pbxmate/agent/api"
	"pbxmate/esl"
	"pbxmate/esl/features"
	"pbxmate/esl/parking"
	"pbxmate/internal/tenant"
)

func (a *Daemon) addFeatureRoutes() {
	a.api.Handle("GET /v1/freeswitch/calls", api.PerTenant(api.Read), api.Query(a.listFreeSWITCHCalls))
	a.api.Handle("GET /v1/parking/slots", api.PerTenant(api.Read, api.Parking), api.Query(a.listSlots))
	a.api.Handle("POST /v1/parking/park", api.PerTenant(api.Parking), featureCommand(a.freeswitch.Park))
	a.api.Handle("POST /v1/recording/mask", api.PerTenant(api.Recording), featureCommand(a.freeswitch.Mask))
	a.api.Handle("POST /v1/recording/unmask", api.PerTenant(api.Recording), featureCommand(a.freeswitch.Unmask))
}

func (a *Daemon) listFreeSWITCHCalls(r *http.Request) (features.Calls, error) {
	calls, err := a.freeswitch.Calls(r.Context(), api.GrantOf(r).Domains)
	return calls, withFeatureStatus(err)
}

func (a *Daemon) listSlots(r *http.Request) (parking.Slots, error) {
	slots, err := a.slotsOf(r.Context(), api.GrantOf(r).Domains, r.URL.Query().Get("domain"))
	return slots, withFeatureStatus(err)
}

// slotsOf lists no slot in another tenant's domain, as for a domain without parking.
func (a *Daemon) slotsOf(ctx context.Context, domains tenant.Domains, domain string) (parking.Slots, error) {
	slots, err := a.freeswitch.Slots(ctx, domain)
	slots.Slots = slices.DeleteFunc(slots.Slots, func(slot parking.Slot) bool { return !domains.Cover(slot.Domain) })
	return slots, err
}

// targeted is a pointer to a request that embeds esl.Target.
type targeted[In any] interface {
	*In
	LimitTo(esl.Domains)
}

// featureCommand lets the command find only the calls of the client's tenants.
func featureCommand[In, Out any, Request targeted[In]](command func(context.Context, In) (Out, error)) http.Handler {
	return api.Command(func(r *http.Request, request In) (Out, error) {
		Request(&request).LimitTo(api.GrantOf(r).Domains)
		result, err := command(r.Context(), request)
		return result, withFeatureStatus(err)
	})
}

var featureStatuses = map[esl.Failure]int{
	esl.Invalid:     http.StatusBadRequest,
	esl.NotFound:    http.StatusNotFound,
	esl.Conflict:    http.StatusConflict,
	esl.Unavailable: http.StatusServiceUnavailable,
}

func withFeatureStatus(err error) error {
	failure, known := errors.AsType[esl.Failure](err)
	if !known {
		failure = esl.Conflict // FreeSWITCH's own refusal
	}
	return withStatus(featureStatuses[failure], err)
}
