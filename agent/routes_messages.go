package agent

import (
	"errors"
	"net/http"

	"pbxmate/agent/api"
	"pbxmate/sipedge/ua/send"
)

func (a *Daemon) addMessageRoutes() {
	a.api.Handle("POST /v1/messages", api.PerTenant(api.Calls), api.Command(a.sendMessage))
}

func (a *Daemon) sendMessage(r *http.Request, request send.Request) (send.Reply, error) {
	if err := a.checkOwnTrunk(r, request.Trunk); err != nil {
		return send.Reply{}, err
	}

	reply, err := a.edge.Send(r.Context(), request)
	if _, invalid := errors.AsType[send.Invalid](err); invalid {
		return reply, withStatus(http.StatusBadRequest, err)
	}
	return reply, withStatus(http.StatusBadGateway, err)
}
