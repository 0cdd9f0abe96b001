package agent

import (
	"errors"
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/trunk/catalog"
)

func (a *Daemon) addTrunkRoutes() {
	a.api.Handle("GET /v1/trunks", api.PerTenant(api.Read), api.Query(a.listTrunks))
	a.api.Handle("POST /v1/trunks/reload", api.Needs(api.Admin), api.Query(a.reloadTrunks))

	// Each of these answers with the trunk as it is afterwards.
	a.api.Handle("GET /v1/trunks/{name}", api.PerTenant(api.Read), a.onTrunk(a.showTrunk))
	a.api.Handle("POST /v1/trunks/{name}/enable", api.PerTenant(api.Admin), a.setTrunkDisabled(false))
	a.api.Handle("POST /v1/trunks/{name}/disable", api.PerTenant(api.Admin), a.setTrunkDisabled(true))
	a.api.Handle("POST /v1/trunks/{name}/refresh", api.PerTenant(api.Admin), a.onTrunk(a.refreshTrunk))
}

func (a *Daemon) listTrunks(r *http.Request) (sipedge.Trunks, error) {
	return a.edge.Trunks(r.Context()).Of(api.GrantOf(r).Domains), nil
}

func (a *Daemon) reloadTrunks(r *http.Request) (*catalog.Status, error) {
	status, err := a.edge.ReloadTrunks(r.Context())
	if errors.Is(err, catalog.ErrNoDatabase) {
		return nil, withStatus(http.StatusConflict, err)
	}
	return status, withStatus(http.StatusBadGateway, err)
}

// onTrunk answers a client with domains alike for another tenant's trunk and for one that does not exist.
func (a *Daemon) onTrunk(answer func(*http.Request) (sipedge.TrunkDetail, error)) http.Handler {
	return api.Query(func(r *http.Request) (sipedge.TrunkDetail, error) {
		if name := r.PathValue("name"); a.hidesTrunk(r, name) {
			return sipedge.TrunkDetail{}, noSuchTrunk(name)
		}
		return answer(r)
	})
}

func noSuchTrunk(name string) error {
	return api.Errorf(http.StatusNotFound, "there is no trunk named %q", name)
}

func (a *Daemon) showTrunk(r *http.Request) (sipedge.TrunkDetail, error) {
	trunk, err := a.edge.Trunk(r.Context(), r.PathValue("name"))
	return trunk, withTrunkStatus(err)
}

func (a *Daemon) setTrunkDisabled(disabled bool) http.Handler {
	return a.onTrunk(func(r *http.Request) (sipedge.TrunkDetail, error) {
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
