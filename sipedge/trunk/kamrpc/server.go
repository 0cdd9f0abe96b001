// Package kamrpc answers the JSON-RPC commands of Kamailio's uac and dispatcher modules,
// so that monitoring written for them goes on working.
package kamrpc

import (
	"context"
	"encoding/json"
	"net/http"

	"pbxmate/sipedge/routing"
	"pbxmate/sipedge/trunk/catalog"
	"pbxmate/sipedge/trunk/catalog/schema"
	"pbxmate/sipedge/trunk/register"
)

const maxRequestBytes = 1 << 16

// Server is the handler of POST /RPC.
type Server struct {
	Catalog       *catalog.Catalog
	Registrations *register.Client
	Router        *routing.Router
	Contact       func() string // the edge's host and port, for a trunk without its own
}

type request struct {
	Method string          `json:"method"`
	Params json.RawMessage `json:"params"`
	ID     json.RawMessage `json:"id"`
}

type reply struct {
	Version string          `json:"jsonrpc"`
	Result  any             `json:"result,omitempty"` // each method has its own type
	Error   *rpcError       `json:"error,omitempty"`
	ID      json.RawMessage `json:"id,omitempty"`
}

// rpcError has Kamailio's codes and words. Its code is also the HTTP status.
type rpcError struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

type done struct{}

// nullable is text that Kamailio writes as null when it is empty.
type nullable string

func (n nullable) MarshalJSON() ([]byte, error) {
	if n == "" {
		return []byte("null"), nil
	}
	return json.Marshal(string(n))
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var in request
	out := reply{Version: "2.0"}
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestBytes)).Decode(&in); err != nil {
		out.Error = &rpcError{http.StatusBadRequest, "Invalid JSON"}
	} else {
		out.ID = in.ID
		out.Result, out.Error = s.dispatch(r.Context(), in.Method, texts(in.Params))
	}
	w.Header().Set("Content-Type", "application/json")
	if out.Error != nil {
		out.Result = nil
		w.WriteHeader(out.Error.Code)
	}
	_ = json.NewEncoder(w).Encode(out) // the client has gone
}

func (s *Server) dispatch(ctx context.Context, method string, params []string) (any, *rpcError) {
	switch method {
	case "uac.reg_dump":
		return s.dump(), nil
	case "uac.reg_info":
		return s.info(params)
	case "uac.reg_enable":
		return done{}, s.setDisabled(params, false)
	case "uac.reg_disable":
		return done{}, s.setDisabled(params, true)
	case "uac.reg_refresh":
		return done{}, s.refresh(ctx, params)
	case "uac.reg_reload":
		return done{}, s.reload(ctx, func(string) bool { return true })
	case "dispatcher.list":
		return s.listSets()
	case "dispatcher.reload":
		return done{}, s.reloadSets(ctx)
	case "dispatcher.set_state":
		return stateUpdated, s.setState(params, func(d *schema.Destination) string { return d.URI })
	case "dispatcher.set_duid_state":
		return stateUpdated, s.setState(params, func(d *schema.Destination) string { return d.Attr("duid") })
	}
	return nil, &rpcError{http.StatusInternalServerError, "Method Not Found"}
}
