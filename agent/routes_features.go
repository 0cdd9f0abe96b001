package agent

import (
	"context"
	"errors"
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/esl"
	"pbxmate/esl/features"
	"pbxmate/esl/parking"
)

func (a *Daemon) addFeatureRoutes() {
	a.api.Handle("GET /v1/freeswitch/calls", api.Needs(api.Read), api.Query(a.listFreeSWITCHCalls))
	a.api.Handle("GET /v1/parking/slots", api.Needs(api.Read, api.Parking), api.Query(a.listSlots))
	a.api.Handle("POST /v1/parking/park", api.Needs(api.Parking), featureCommand(a.freeswitch.Park))
	a.api.Handle("POST /v1/recording/mask", api.Needs(api.Recording), featureCommand(a.freeswitch.Mask))
	a.api.Handle("POST /v1/recording/unmask", api.Needs(api.Recording), featureCommand(a.freeswitch.Unmask))
}

func (a *Daemon) listFreeSWITCHCalls(r *http.Request) (features.Calls, error) {
	calls, err := a.freeswitch.Calls(r.Context(), api.GrantOf(r).Domains)
	return calls, withFeatureStatus(err)
}

func (a *Daemon) listSlots(r *http.Request) (parking.Slots, error) {
	slots, err := a.freeswitch.Slots(r.Context(), r.URL.Query().Get("domain"))
	return slots, withFeatureStatus(err)
}

func featureCommand[In, Out any](command func(context.Context, In) (Out, error)) http.Handler {
	return api.Command(func(r *http.Request, request In) (Out, error) {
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
