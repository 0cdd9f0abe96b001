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

func (a *Agent) wireFreeSWITCH() error {
	if a.config.FreeSWITCH == nil {
		return nil
	}
	service := features.New(a.config.FreeSWITCHConfig, a.log.With("part", "freeswitch"))
	a.freeswitch = service
	a.tasks = append(a.tasks, task{name: "freeswitch", run: service.Run, reload: func(next *Config) []string {
		service.Reload(next.FreeSWITCHConfig)
		return nil
	}})
	a.api.Handle("GET /v1/freeswitch/calls", api.Query(func(r *http.Request) (features.Calls, error) {
		return withFeatureStatus(service.Calls(r.Context()))
	}))
	a.api.Handle("GET /v1/parking/slots", api.Query(func(r *http.Request) (parking.Slots, error) {
		return withFeatureStatus(service.Slots(r.Context(), r.URL.Query().Get("domain")))
	}))
	a.api.Handle("POST /v1/parking/park", featureCommand(service.Park))
	a.api.Handle("POST /v1/recording/mask", featureCommand(service.Mask))
	a.api.Handle("POST /v1/recording/unmask", featureCommand(service.Unmask))
	return nil
}

func featureCommand[In, Out any](do func(context.Context, In) (Out, error)) http.Handler {
	return api.Command(func(r *http.Request, in In) (Out, error) { return withFeatureStatus(do(r.Context(), in)) })
}

var featureStatuses = map[esl.Failure]int{
	esl.Invalid: http.StatusBadRequest, esl.NotFound: http.StatusNotFound,
	esl.Conflict: http.StatusConflict, esl.Unavailable: http.StatusServiceUnavailable,
}

func withFeatureStatus[Out any](out Out, err error) (Out, error) {
	if failure := esl.Conflict; err != nil {
		errors.As(err, &failure) // any other is FreeSWITCH's own refusal
		err = api.Errorf(featureStatuses[failure], "%v", err)
	}
	return out, err
}
