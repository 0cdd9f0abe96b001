package agent

import (
	"errors"
	"net/http"
	"net/netip"

	"pbxmate/agent/api"
	"pbxmate/sipedge"
	"pbxmate/sipedge/ua/send"
)

func (a *Agent) serveRules() {
	a.api.Handle("GET /v1/rules", api.Query(func(*http.Request) (sipedge.Rules, error) { return a.edge.Rules(), nil }))
	a.api.Handle("POST /v1/messages", api.Command(a.sendMessage))
	a.api.Handle("GET /v1/bans", api.Query(func(r *http.Request) (sipedge.Bans, error) {
		limit, err := queryLimit(r)
		return a.edge.Bans(limit), err
	}))
	a.api.Handle("DELETE /v1/bans", api.Query(func(r *http.Request) (sipedge.Bans, error) { return a.clearBans(r, netip.Addr{}) }))
	a.api.Handle("DELETE /v1/bans/{address}", api.Query(a.clearBan))
}

func (a *Agent) sendMessage(r *http.Request, request send.Request) (send.Reply, error) {
	reply, err := a.edge.Send(r.Context(), request)
	if _, invalid := errors.AsType[send.Invalid](err); invalid {
		err = api.Errorf(http.StatusBadRequest, "%v", err)
	} else if err != nil {
		err = api.Errorf(http.StatusBadGateway, "%v", err)
	}
	return reply, err
}

func (a *Agent) clearBan(r *http.Request) (sipedge.Bans, error) {
	addr, err := netip.ParseAddr(r.PathValue("address"))
	if err != nil {
		return nil, api.Errorf(http.StatusBadRequest, "%q is not an IP address", r.PathValue("address"))
	}
	lifted, err := a.clearBans(r, addr)
	if err == nil && len(lifted) == 0 {
		err = api.Errorf(http.StatusNotFound, "%s is not banned", addr)
	}
	return lifted, err
}

func (a *Agent) clearBans(r *http.Request, addr netip.Addr) (sipedge.Bans, error) {
	lifted, err := a.edge.ClearBans(r.Context(), addr)
	if err != nil {
		err = api.Errorf(http.StatusBadGateway, "%v", err)
	}
	return lifted, err
}
