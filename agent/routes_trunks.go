package agent

import (
	"context"
	"errors"
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/trunk/catalog"
)

func (a *Agent) serveTrunks() {
	a.api.Handle("POST /RPC", a.edge.RPC())
	a.api.Handle("GET /v1/trunks", api.Query(func(r *http.Request) (sipedge.Trunks, error) { return a.edge.Trunks(r.Context()), nil }))
	a.api.Handle("POST /v1/trunks/reload", api.Query(a.reloadTrunks))
	a.serveTrunk("GET /v1/trunks/{name}", func(context.Context, string) error { return nil })
	a.serveTrunk("POST /v1/trunks/{name}/enable", func(_ context.Context, name string) error { return a.edge.SwitchTrunk(name, false) })
	a.serveTrunk("POST /v1/trunks/{name}/disable", func(_ context.Context, name string) error { return a.edge.SwitchTrunk(name, true) })
	a.serveTrunk("POST /v1/trunks/{name}/refresh", func(ctx context.Context, name string) error {
		a.edge.RefreshTrunk(ctx, name)
		return nil
	})
}

// serveTrunk answers with the trunk as it is after act.
func (a *Agent) serveTrunk(pattern string, act func(ctx context.Context, name string) error) {
	a.api.Handle(pattern, api.Query(func(r *http.Request) (trunk sipedge.TrunkDetail, err error) {
		if err = act(r.Context(), r.PathValue("name")); err == nil {
			trunk, err = a.edge.Trunk(r.Context(), r.PathValue("name"))
		}
		if errors.Is(err, catalog.ErrNoTrunk) {
			err = api.Errorf(http.StatusNotFound, "%v", err)
		}
		return trunk, err
	}))
}

func (a *Agent) reloadTrunks(r *http.Request) (*catalog.Status, error) {
	status, err := a.edge.ReloadTrunks(r.Context())
	if errors.Is(err, catalog.ErrNoDatabase) {
		err = api.Errorf(http.StatusConflict, "%v", err)
	} else if err != nil {
		err = api.Errorf(http.StatusBadGateway, "%v", err)
	}
	return status, err
}
