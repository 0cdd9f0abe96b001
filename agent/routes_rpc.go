package agent

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"slices"

	"pbxmate/agent/api"
)

// readingMethods are the RPC's commands that change nothing. Any other needs the scope admin.
var readingMethods = []string{"uac.reg_dump", "uac.reg_info", "dispatcher.list"}

func (a *Daemon) addRPCRoutes() {
	a.api.HandleMixed("POST /RPC", api.Needs(api.Read), a.edge.RPC(), rpcChange)
}

// rpcChange names the command in a request, unless that only reads. It leaves the body to be read again.
func rpcChange(r *http.Request) (change string) {
	body, _ := io.ReadAll(r.Body) // what is cut short does not parse
	r.Body = io.NopCloser(bytes.NewReader(body))

	var request struct {
		Method string `json:"method"`
	}
	if err := json.Unmarshal(body, &request); err != nil || request.Method == "" {
		return "unreadable"
	}
	if slices.Contains(readingMethods, request.Method) {
		return ""
	}
	return request.Method
}
