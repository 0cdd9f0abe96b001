package agent

import (
	"errors"
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/trunk/catalog"
)

func (a *Daemon) addTrunkRoutes() {
	a.api.Handle("GET /v1/trunks", api.Needs(api.Read), api.Query(a.listTrunks))
	a.api.Handle("POST /v1/trunks/reload", api.Needs(api.Admin), api.Query(a.reloadTrunks))

	// Each of these answers with the trunk as it is afterwards.
	a.api.Handle("GET /v1/trunks/{name}", api.Needs(api.Read), api.Query(a.showTrunk))
	a.api.Handle("POST /v1/trunks/{name}/enable", api.Needs(api.Admin), a.setTrunkDisabled(false))
	a.api.Handle("POST /v1/trunks/{name}/disable", api.Needs(api.Admin), a.setTrunkDisabled(true))
	a.api.Handle("POST /v1/trunks/{name}/refresh", api.Needs(api.Admin), api.Query(a.refreshTrunk))
}

func (a *Daemon) listTrunks(r *http.Request) (sipedge.Trunks, error) {
	return a.edge.Trunks(r.Context()), nil
}

func (a *Daemon) reloadTrunks(r *http.Request) (*catalog.Status, error) {
	status, err := a.edge.ReloadTrunks(r.Context())
	if errors.Is(err, catalog.ErrNoDatabase) {
		return nil, withStatus(http.StatusConflict, err)
	}
	return status, withStatus(http.StatusBadGateway, err)
}

func (a *Daemon) showTrunk(r *http.Request) (sipedge.TrunkDetail, error) {
	trunk, err := a.edge.Trunk(r.Context(), r.PathValue("name"))
	return trunk, withTrunkStatus(err)
}

func (a *Daemon) setTrunkDisabled(disabled bool) http.Handler {
	return api.Query(func(r *http.Request) (sipedge.TrunkDetail, error) {
		if err := a.edge.SwitchTrunk(r.PathValue("name"), disabled); err != nil {
			return sipedge.TrunkDetail{}, withTrunkStatus(err)
		}
		return a.showTrunk(r)
	})
}

func (a *Daemon) refreshTrunk(r *http.Request) (sipedge.TrunkDetail, error) {
	a.edge.RefreshTrunk(r.Context(), r.PathValue("name"))
	return a.showTrunk(r)
}

func withTrunkStatus(err error) error {
	if errors.Is(err, catalog.ErrNoTrunk) {
		return withStatus(http.StatusNotFound, err)
	}
	return err
}
