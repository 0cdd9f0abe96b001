package agent

import (
	"net/http"
	"net/netip"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
)

func (a *Daemon) addBanRoutes() {
	a.api.Handle("GET /v1/bans", api.Needs(api.Read), api.Query(a.listBans))
	a.api.Handle("DELETE /v1/bans", api.Needs(api.Admin), api.Query(a.clearAllBans))
	a.api.Handle("DELETE /v1/bans/{address}", api.Needs(api.Admin), api.Query(a.clearBan))
}

func (a *Daemon) listBans(r *http.Request) (sipedge.Bans, error) {
	limit, err := queryLimit(r, defaultLimit)
	if err != nil {
		return nil, err
	}
	return a.edge.Bans(limit), nil
}

func (a *Daemon) clearAllBans(r *http.Request) (sipedge.Bans, error) {
	lifted, err := a.edge.ClearBans(r.Context(), netip.Addr{})
	return lifted, withStatus(http.StatusBadGateway, err)
}

func (a *Daemon) clearBan(r *http.Request) (sipedge.Bans, error) {
	address, err := netip.ParseAddr(r.PathValue("address"))
	if err != nil {
		return nil, api.Errorf(http.StatusBadRequest, "%q is not an IP address", r.PathValue("address"))
	}

	lifted, err := a.edge.ClearBans(r.Context(), address)
	if err != nil {
		return nil, withStatus(http.StatusBadGateway, err)
	}
	if len(lifted) == 0 {
		return nil, api.Errorf(http.StatusNotFound, "%s is not banned", address)
	}
	return lifted, nil
}
